#include "kvraid/stateless/stripe_finder.h"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <utility>

#include "kvraid/stateless/layout.h"

namespace kvraid::stateless {
namespace {

constexpr int kMaxDepth = 32;
constexpr int kUnknown = 255;  // A holder that is not known. No device has it.

uint32_t BucketHash(const SegmentKey& key) {
  return static_cast<uint32_t>(StableHash(key.name, key.number + 1));
}

}  // namespace

// Buckets that split when full are ln 2 full on average. The limit is at least
// 2, since with room for only one entry, half of the buckets would be empty.
StripeFinder::StripeFinder(const DeviceSet& devices, int mean_entries)
    : devices_(devices),
      clones_(devices.shape().parity + 1),
      mean_entries_(mean_entries),
      max_entries_(std::max(2L, std::lround(mean_entries / std::numbers::ln2))),
      likely_depth_(devices.size()) {}

StripeFinder::BucketId StripeFinder::BucketOf(const SegmentKey& key,
                                              int depth) const {
  const auto mask = static_cast<uint32_t>((uint64_t{1} << depth) - 1);
  return {HomeOf(key, devices_.size()), depth, BucketHash(key) & mask};
}

std::vector<Address> StripeFinder::ClonesOf(const BucketId& id) const {
  std::string name;
  PutVarint(&name, id.home);
  PutVarint(&name, id.depth);
  PutVarint(&name, id.prefix);
  std::vector<Address> clones(clones_, {0, ObjectKey(Kind::kBucket, {name})});
  for (int i = 0; i < clones_; ++i) {
    clones[i].device = (id.home + 1 + i) % devices_.size();
  }
  return clones;
}

std::vector<Address> StripeFinder::Guess(const SegmentKey& key) const {
  return ClonesOf(BucketOf(key, likely_depth_[HomeOf(key, devices_.size())]));
}

// A clone on a device that has a holder must point to that holder. Otherwise
// the loss of that one device would break two of the key's ways to its record.
std::vector<int> StripeFinder::AssignHolders(int home,
                                             const Stripe& stripe) const {
  const std::vector<Address> clones = ClonesOf({.home = home});
  std::vector<int> unclaimed = stripe.holders;
  std::vector<int> holders(clones_, kUnknown);
  for (int i = 0; i < clones_; ++i) {
    if (std::erase(unclaimed, clones[i].device) > 0) {
      holders[i] = clones[i].device;
    }
  }
  for (int& holder : holders) {
    if (holder != kUnknown || unclaimed.empty()) continue;
    holder = unclaimed.back();
    unclaimed.pop_back();
  }
  return holders;
}

Status StripeFinder::Follow(Transaction& transaction, const Entry& entry,
                            Stripe* stripe) const {
  Status why = Status::Corruption("the key's stripe record is lost");
  std::vector<int> holders = entry.holders;
  // A holder that was unknown when its clone was last saved may be anywhere.
  if (std::ranges::count(holders, kUnknown) > 0) {
    for (int i = 0; i < devices_.size(); ++i) holders.push_back(i);
  }
  for (const int device : holders) {
    if (device >= devices_.size()) continue;
    const Fetched& holder =
        transaction.Get(Stripe::HolderAt(device, entry.stripe));
    if (holder.status.IsNotSupported()) return holder.status;
    if (holder.status.IsIOError()) why = holder.status;
    Decoder in(holder.payload);
    *stripe = DecodeStripe(in, devices_);
    if (in.ok()) return Status::OK();
  }
  return why;
}

std::string StripeFinder::Encode(const Bucket& bucket, int clone) {
  std::string out;
  PutVarint(&out, bucket.entries.size());
  for (const auto& [key, entry] : bucket.entries) {
    PutSegmentKey(&out, key);
    PutString(&out, entry.stripe);
    PutFixed<uint8_t>(&out, entry.holders[clone]);
  }
  return out;
}

Status StripeFinder::Load(Transaction& transaction, const BucketId& id,
                          Bucket* bucket) const {
  *bucket = {id};
  const auto clones = transaction.GetAll(ClonesOf(id));
  bool found = false;
  for (int i = 0; i < clones_; ++i) {
    if (clones[i]->status.IsNotSupported()) return clones[i]->status;
    if (!clones[i]->status.ok()) continue;
    found = true;
    Decoder in(clones[i]->payload);
    for (size_t count = in.Count(); count > 0; --count) {
      Entry& entry = bucket->entries[GetSegmentKey(in)];
      const std::string_view stripe = in.String();
      const int holder = in.Fixed<uint8_t>();
      if (entry.holders.empty()) {
        entry = {std::string(stripe), std::vector<int>(clones_, kUnknown)};
      }
      if (entry.stripe == stripe) entry.holders[i] = holder;
    }
    if (!in.ok()) return Status::Corruption("a finder object is malformed");
  }
  return found ? Status::OK() : WhyAbsent(clones);
}

// Tries the likely depth, and then ever further above and below it.
Status StripeFinder::Locate(Transaction& transaction, const SegmentKey& key,
                            Bucket* bucket) {
  int& likely = likely_depth_[HomeOf(key, devices_.size())];
  Status doubt;
  for (int step = 0; step <= 2 * kMaxDepth; ++step) {
    const int depth = likely + (step % 2 == 0 ? -step / 2 : step / 2 + 1);
    if (depth < 0 || depth > kMaxDepth) continue;
    const Status status = Load(transaction, BucketOf(key, depth), bucket);
    if (status.ok()) {
      likely = depth;
      return status;
    }
    if (!status.IsNotFound()) doubt = status;
  }
  *bucket = {BucketOf(key, 0)};
  return doubt;
}

void StripeFinder::Save(Transaction& transaction, Bucket& bucket) const {
  const std::vector<Address> clones = ClonesOf(bucket.id);
  for (int i = 0; i < clones_; ++i) {
    if (devices_.lost(clones[i].device)) continue;
    // If this clone could not be read, work out from the stripe record which
    // holder it pointed to.
    for (auto& [key, entry] : bucket.entries) {
      Stripe stripe;
      if (entry.holders[i] == kUnknown &&
          Follow(transaction, entry, &stripe).ok()) {
        entry.holders = AssignHolders(bucket.id.home, stripe);
      }
    }
    transaction.Put(clones[i], Encode(bucket, i));
  }
}

void StripeFinder::Erase(Transaction& transaction, const BucketId& id) const {
  for (const Address& clone : ClonesOf(id)) transaction.Delete(clone);
}

void StripeFinder::SaveOrSplit(Transaction& transaction, Bucket& bucket) const {
  const BucketId& id = bucket.id;
  if (id.depth == kMaxDepth ||
      (bucket.entries.size() <= max_entries_ &&
       Encode(bucket, 0).size() <= devices_.max_payload())) {
    return Save(transaction, bucket);
  }
  Erase(transaction, id);
  const uint32_t bit = uint32_t{1} << id.depth;
  Bucket low{{id.home, id.depth + 1, id.prefix}};
  Bucket high{{id.home, id.depth + 1, id.prefix | bit}};
  for (auto& [key, entry] : bucket.entries) {
    ((BucketHash(key) & bit) != 0 ? high : low).entries[key] = std::move(entry);
  }
  SaveOrSplit(transaction, low);
  SaveOrSplit(transaction, high);
}

void StripeFinder::MergeAndSave(Transaction& transaction,
                                Bucket& bucket) const {
  BucketId& id = bucket.id;
  while (id.depth > 0 && bucket.entries.size() <= mean_entries_ / 2) {
    const uint32_t bit = uint32_t{1} << (id.depth - 1);
    const BucketId sibling_id{id.home, id.depth, id.prefix ^ bit};
    Bucket sibling;
    if (!Load(transaction, sibling_id, &sibling).ok() ||
        bucket.entries.size() + sibling.entries.size() > mean_entries_ ||
        Encode(bucket, 0).size() + Encode(sibling, 0).size() >
            devices_.max_payload()) {
      break;
    }
    Erase(transaction, id);
    Erase(transaction, sibling_id);
    bucket.entries.merge(sibling.entries);
    id = {id.home, id.depth - 1, id.prefix & ~bit};
  }
  if (id.depth == 0 && bucket.entries.empty()) {
    return Erase(transaction, id);
  }
  Save(transaction, bucket);
}

Status StripeFinder::Find(Transaction& transaction, const SegmentKey& key,
                          Stripe* stripe) {
  Bucket bucket;
  KVRAID_RETURN_IF_ERROR(Locate(transaction, key, &bucket));
  const auto entry = bucket.entries.find(key);
  if (entry == bucket.entries.end()) return Status::NotFound();
  return Follow(transaction, entry->second, stripe);
}

Status StripeFinder::Add(Transaction& transaction, const Stripe& stripe) {
  std::vector<Address> guesses;
  for (const SegmentKey& member : stripe.members) {
    std::ranges::move(Guess(member), std::back_inserter(guesses));
  }
  transaction.Fetch(guesses);
  for (const SegmentKey& member : stripe.members) {
    Bucket bucket;
    KVRAID_RETURN_IF_ERROR(Locate(transaction, member, &bucket));
    bucket.entries[member] = {stripe.id, AssignHolders(bucket.id.home, stripe)};
    SaveOrSplit(transaction, bucket);
  }
  return Status::OK();
}

Status StripeFinder::Forget(Transaction& transaction, const SegmentKey& key) {
  Bucket bucket;
  KVRAID_RETURN_IF_ERROR(Locate(transaction, key, &bucket));
  if (bucket.entries.erase(key) > 0) MergeAndSave(transaction, bucket);
  return Status::OK();
}

Status StripeFinder::RestoreBucket(Transaction& transaction,
                                   std::string_view name,
                                   std::vector<SegmentKey>* keys) {
  Decoder in(name);
  const BucketId id{in.Varint<uint8_t>(), in.Varint<uint8_t>(),
                    in.Varint<uint32_t>()};
  Bucket bucket;
  KVRAID_RETURN_IF_ERROR(Load(transaction, id, &bucket));
  Save(transaction, bucket);
  for (const auto& entry : bucket.entries) keys->push_back(entry.first);
  return Status::OK();
}

}  // namespace kvraid::stateless
