// A member's shard is the payload of its data object. The zeros that pad shards
// to one size are not stored, nor are the members that a short stripe lacks.
//
//   parity object:  [stripe record] | (size | u32 CRC-32C)... | parity
//   stripe object:  stripe record
//
// The sizes and checksums name the version of each member that the parity
// covers. No other version is decoded from, and no other result is accepted.

#include "kvraid/stateless/packing.h"

#include <algorithm>
#include <utility>

#include "kvraid/stateless/shards.h"

namespace kvraid::stateless {
namespace {

constexpr size_t kMaxFingerprintSize = 9;
// A bit for DeviceSet::uses(): some key has left a stripe that still lists it.
constexpr uint32_t kUsesRemnants = 1 << 16;

// Why a segment leaves its stripe.
enum class Reason {
  kDiscarded,  // Its key is being stored or deleted.
  kRestored,   // It is being repaired, and keeps its bytes.
};

struct Member {
  SegmentKey key;
  std::string payload;
};

// What could be read of a stripe's parity objects.
struct Parity {
  std::vector<Fingerprint> members;  // Empty if none could be read.
  std::vector<std::pair<int, std::string_view>> shards;
};

class Packing : public Layout {
 public:
  Packing(DeviceSet& devices, Mechanism mechanism, StripeIndex& index)
      : devices_(devices),
        shape_(devices.shape()),
        mechanism_(mechanism),
        index_(index),
        code_({shape_.data, shape_.parity}) {}

  size_t max_segment_size() const override {
    const size_t per_member = MaxPackedKeySize(shape_) +
                              Stripe::kMaxKeyOverhead + kMaxFingerprintSize;
    return devices_.max_payload() - Header::kMaxSize - Stripe::kMaxOverhead -
           shape_.data * per_member;
  }

  Status Read(Transaction& transaction, const SegmentKey& key,
              Segment* segment) override;
  Status Write(Transaction& transaction,
               std::span<const Segment> segments) override {
    return AddToStripes(transaction, segments, Reason::kDiscarded);
  }
  Status Remove(Transaction& transaction, const SegmentKey& key) override;
  Status Restore(Transaction& transaction, const Segment& segment,
                 std::vector<SegmentKey>* others) override;

 private:
  Address DataOf(const SegmentKey& key) const {
    return {HomeOf(key, devices_.size()), ObjectKey(Kind::kData, key)};
  }
  bool Parse(const Fetched& object, Segment* segment) const;
  Parity ParseParity(const Stripe& stripe,
                     std::span<const Fetched* const> objects) const;

  // Reads each member's payload, and decodes those that cannot be read.
  // `matches_parity` tells which members were read, and match the parity's
  // checksums.
  std::vector<Fetched> Recover(Transaction& transaction, const Stripe& stripe,
                               std::vector<bool>* matches_parity) const;
  // Returns each member's payload, like Recover(), but checks with the index
  // who is still a member. The status is NotFound for one that has left the
  // stripe, Corruption for one that damage keeps from being decoded, and
  // another error if a device could not answer.
  std::vector<Fetched> Load(Transaction& transaction, const Stripe& stripe);

  // Deletes the parity of the stripe that `key` is in, if any, and yields the
  // other members for regrouping. It deletes nothing that an unreadable member
  // may need. In that case it fails, or, if damage is the cause and `key` is of
  // no use for decoding, leaves the stripe as it is and yields no members.
  Status Dissolve(Transaction& transaction, const SegmentKey& key,
                  Reason reason, std::vector<Member>* others);
  // Stands in for Dissolve() when the error `why` hides the stripe. Decides
  // whether `key` may leave all the same, with the stripe still listing it.
  Status LeaveUnknownStripe(Transaction& transaction, const SegmentKey& key,
                            Reason reason, const Status& why);
  // Puts each segment in a new stripe: with the other members of its old one,
  // or if there are none, with other such segments.
  Status AddToStripes(Transaction& transaction,
                      std::span<const Segment> segments, Reason reason);
  // Stages the stripe's data objects, parity objects and index entries.
  Status Stage(Transaction& transaction, const Stripe& stripe,
               std::span<const Member> members);
  // Puts members with different primaries in a new stripe.
  Status Protect(Transaction& transaction, std::span<const Member> members);

  DeviceSet& devices_;
  const Shape shape_;
  const Mechanism mechanism_;
  StripeIndex& index_;
  const ErasureCode code_;
};

bool Packing::Parse(const Fetched& object, Segment* segment) const {
  std::string_view bytes;
  if (!DecodeData(object, &segment->header, &bytes) ||
      segment->header.mechanism != mechanism_) {
    return false;
  }
  segment->bytes = bytes;
  return true;
}

Parity Packing::ParseParity(const Stripe& stripe,
                            std::span<const Fetched* const> objects) const {
  Parity parity;
  for (int i = 0; i < shape_.parity; ++i) {
    Decoder in(objects[i]->payload);
    if (index_.records_in_holders()) DecodeStripe(in, devices_);
    std::vector<Fingerprint> members(stripe.members.size());
    for (Fingerprint& member : members) {
      member = {in.Varint(), in.Fixed<uint32_t>()};
    }
    if (!in.ok()) continue;
    parity.members = std::move(members);
    parity.shards.emplace_back(shape_.data + i, in.rest());
  }
  return parity;
}

std::vector<Fetched> Packing::Recover(Transaction& transaction,
                                      const Stripe& stripe,
                                      std::vector<bool>* matches_parity) const {
  const int count = static_cast<int>(stripe.members.size());
  std::vector<Address> addresses(count + shape_.parity);
  for (int i = 0; i < count; ++i) addresses[i] = DataOf(stripe.members[i]);
  for (int i = 0; i < shape_.parity; ++i) {
    addresses[count + i] = Stripe::HolderAt(stripe.holders[i], stripe.id);
  }
  const auto objects = transaction.GetAll(addresses);
  Status why = Status::Corruption("too much of the key's stripe is damaged");
  for (const Fetched* object : objects) {
    if (object->status.IsIOError()) why = object->status;
    if (object->status.IsNotSupported()) {
      return std::vector<Fetched>(count, {object->status});
    }
  }

  const Parity parity = ParseParity(stripe, std::span(objects).subspan(count));
  std::vector<Fetched> members(count, {why});
  matches_parity->assign(count, false);
  for (int i = 0; i < count; ++i) {
    if (!objects[i]->status.ok()) continue;
    // An intact object is never rolled back to the version that the parity has.
    // If it differs from that, it has left the stripe.
    members[i] = {Status::NotFound()};
    if (Segment unused; !Parse(*objects[i], &unused)) continue;
    (*matches_parity)[i] =
        !parity.members.empty() &&
        Fingerprint::Of(objects[i]->payload) == parity.members[i];
    if ((*matches_parity)[i] || parity.members.empty())
      members[i] = *objects[i];
  }
  if (parity.shards.empty() ||
      std::ranges::count(*matches_parity, false) == 0) {
    return members;
  }

  Shards shards(code_, parity.shards[0].second.size());
  for (const auto& [position, bytes] : parity.shards) {
    shards.Set(position, bytes);
  }
  for (int i = 0; i < shape_.data; ++i) {
    if (i >= count) shards.Set(i, {});
    if (i < count && (*matches_parity)[i]) shards.Set(i, members[i].payload);
  }
  if (!shards.Decode().ok()) return members;
  for (int i = 0; i < count; ++i) {
    const auto payload = shards.Get(i).substr(0, parity.members[i].size);
    if (!objects[i]->status.ok() &&
        Fingerprint::Of(payload) == parity.members[i]) {
      members[i] = {Status::OK(), std::string(payload)};
    }
  }
  return members;
}

std::vector<Fetched> Packing::Load(Transaction& transaction,
                                   const Stripe& stripe) {
  std::vector<bool> matches_parity(stripe.members.size());
  std::vector<Fetched> members = Recover(transaction, stripe, &matches_parity);
  // A stripe that was not dissolved when a member left still lists that member.
  // It must not bring the member back, nor claim it if it has the same bytes
  // again. So the index decides.
  const bool remnants = (devices_.uses() & kUsesRemnants) != 0;
  for (size_t i = 0; i < members.size(); ++i) {
    if (matches_parity[i] && !remnants) continue;
    Stripe current;
    const Status status = index_.Find(transaction, stripe.members[i], &current);
    if (status.IsNotFound() || (status.ok() && current.id != stripe.id)) {
      members[i] = {Status::NotFound()};
    } else if (!status.ok() && remnants &&
               !transaction.Get(DataOf(stripe.members[i])).status.ok()) {
      // The object that cannot be read may be newer than what was decoded.
      members[i] = {status};
    }
  }
  return members;
}

Status Packing::Read(Transaction& transaction, const SegmentKey& key,
                     Segment* segment) {
  segment->key = key;
  const Fetched& data = transaction.Get(DataOf(key));
  if (Parse(data, segment)) return Status::OK();
  if (data.status.IsNotSupported()) return data.status;

  transaction.LockStripes();
  Stripe stripe;
  const Status status = index_.Find(transaction, key, &stripe);
  if (status.IsNotFound() && data.status.IsCorruption()) return data.status;
  KVRAID_RETURN_IF_ERROR(status);
  std::vector<bool> matches_parity;
  std::vector<Fetched> members = Recover(transaction, stripe, &matches_parity);
  for (size_t i = 0; i < members.size(); ++i) {
    if (stripe.members[i] != key) continue;
    KVRAID_RETURN_IF_ERROR(members[i].status);
    if (!Parse(members[i], segment)) break;
    transaction.Put(DataOf(key), std::move(members[i].payload));
    return Status::OK();
  }
  return Status::Corruption("the key is not in its stripe");
}

Status Packing::LeaveUnknownStripe(Transaction& transaction,
                                   const SegmentKey& key, Reason reason,
                                   const Status& why) {
  if (why.IsNotSupported() || transaction.MetFailingMember()) return why;
  if (reason == Reason::kDiscarded) {
    const Fetched& data = transaction.Get(DataOf(key));
    if (Segment unused;
        Parse(data, &unused) || transaction.MetFailingMember()) {
      return WithContext(
          "the key may protect others in a stripe that cannot "
          "be found; a scrub gives it a new one",
          why);
    }
  }
  return devices_.BeginWrites(kUsesRemnants);
}

Status Packing::Dissolve(Transaction& transaction, const SegmentKey& key,
                         Reason reason, std::vector<Member>* others) {
  Stripe stripe;
  const Status found = index_.Find(transaction, key, &stripe);
  if (found.IsNotFound()) return Status::OK();
  if (!found.ok()) return LeaveUnknownStripe(transaction, key, reason, found);
  std::vector<Fetched> members = Load(transaction, stripe);
  // `of_use` says that `key` may be needed to decode the others. `stranded` is
  // the error of another member that cannot be read.
  bool of_use = false;
  Status stranded;
  for (size_t i = 0; i < members.size(); ++i) {
    const SegmentKey& member = stripe.members[i];
    const Status& status = members[i].status;
    if (member == key) {
      of_use = status.ok();
    } else if (status.ok()) {
      others->push_back({member, std::move(members[i].payload)});
    } else if (!status.IsNotFound() &&
               (member.name != key.name || reason == Reason::kRestored)) {
      stranded =
          WithContext(NameKey(member.name) + ", in the same stripe", status);
      if (!status.IsCorruption()) return stranded;
    }
  }
  if (!stranded.ok()) {
    others->clear();
    return of_use ? stranded : devices_.BeginWrites(kUsesRemnants);
  }
  for (const int device : stripe.holders) {
    transaction.Delete(Stripe::HolderAt(device, stripe.id));
  }
  return Status::OK();
}

Status Packing::Stage(Transaction& transaction, const Stripe& stripe,
                      std::span<const Member> members) {
  const std::string record =
      index_.records_in_holders() ? EncodeStripe(stripe) : std::string();
  std::string prefix = record;
  size_t size = 0;
  for (const Member& member : members) {
    const Fingerprint fingerprint = Fingerprint::Of(member.payload);
    PutVarint(&prefix, fingerprint.size);
    PutFixed(&prefix, fingerprint.checksum);
    size = std::max(size, member.payload.size());
    transaction.Put(DataOf(member.key), member.payload);
  }
  Shards shards(code_, size);
  for (int i = 0; i < std::ssize(members); ++i) {
    shards.Set(i, members[i].payload);
  }
  shards.Encode();
  for (int i = 0; i < std::ssize(stripe.holders); ++i) {
    transaction.Put(Stripe::HolderAt(stripe.holders[i], stripe.id),
                    i < shape_.parity ? std::string(prefix).append(
                                            shards.Get(shape_.data + i))
                                      : record);
  }
  return index_.Add(transaction, stripe);
}

Status Packing::Protect(Transaction& transaction,
                        std::span<const Member> members) {
  if (members.empty()) return Status::OK();
  Stripe stripe{devices_.NewStamp()};
  const int count = devices_.size();
  std::vector<bool> is_home(count);
  for (const Member& member : members) {
    stripe.members.push_back(member.key);
    is_home[HomeOf(member.key, count)] = true;
  }
  // Devices without a member come first, since parity must go there. The
  // stripe object need only avoid the parity.
  const int first = HomeOf({stripe.id}, count);
  for (int i = 0; i < count; ++i) stripe.holders.push_back((first + i) % count);
  std::stable_partition(stripe.holders.begin(), stripe.holders.end(),
                        [&](int device) { return !is_home[device]; });
  stripe.holders.resize(shape_.parity + (index_.records_in_holders() ? 1 : 0));
  return Stage(transaction, stripe, members);
}

Status Packing::AddToStripes(Transaction& transaction,
                             std::span<const Segment> segments, Reason reason) {
  transaction.LockStripes();
  if (segments.size() > 1) {
    std::vector<Address> guesses;
    for (const Segment& segment : segments) {
      std::ranges::move(index_.Guess(segment.key), std::back_inserter(guesses));
    }
    transaction.Fetch(guesses);
  }
  // The segments that have no old stripe to regroup with, by primary device.
  std::vector<std::vector<Member>> loose(devices_.size());
  for (const Segment& segment : segments) {
    std::vector<Member> members;
    KVRAID_RETURN_IF_ERROR(
        Dissolve(transaction, segment.key, reason, &members));
    Member member{segment.key, EncodeData(segment.header, segment.bytes)};
    if (members.empty()) {
      loose[HomeOf(segment.key, devices_.size())].push_back(std::move(member));
    } else {
      members.push_back(std::move(member));
      KVRAID_RETURN_IF_ERROR(Protect(transaction, members));
    }
  }
  for (std::vector<size_t> waiting(loose.size());;) {
    std::ranges::transform(loose, waiting.begin(), &std::vector<Member>::size);
    std::vector<Member> members;
    for (const int device : ChooseDevices(waiting, shape_.data)) {
      members.push_back(std::move(loose[device].back()));
      loose[device].pop_back();
    }
    if (members.empty()) return Status::OK();
    KVRAID_RETURN_IF_ERROR(Protect(transaction, members));
  }
}

Status Packing::Remove(Transaction& transaction, const SegmentKey& key) {
  transaction.LockStripes();
  std::vector<Member> others;
  KVRAID_RETURN_IF_ERROR(
      Dissolve(transaction, key, Reason::kDiscarded, &others));
  transaction.Delete(DataOf(key));
  KVRAID_RETURN_IF_ERROR(index_.Forget(transaction, key));
  return Protect(transaction, others);
}

Status Packing::Restore(Transaction& transaction, const Segment& segment,
                        std::vector<SegmentKey>* others) {
  transaction.LockStripes();
  Stripe stripe;
  std::vector<Member> members;
  if (index_.Find(transaction, segment.key, &stripe).ok()) {
    std::vector<Fetched> loaded = Load(transaction, stripe);
    for (size_t i = 0; i < loaded.size() && loaded[i].status.ok(); ++i) {
      members.push_back({stripe.members[i], std::move(loaded[i].payload)});
    }
  }
  // If its stripe cannot be found or is not whole, the segment gets a new one.
  if (members.empty() || members.size() < stripe.members.size()) {
    return AddToStripes(transaction, {&segment, 1}, Reason::kRestored);
  }
  others->insert(others->end(), stripe.members.begin(), stripe.members.end());
  return Stage(transaction, stripe, members);
}

}  // namespace

std::unique_ptr<Layout> NewPacking(DeviceSet& devices, Mechanism mechanism,
                                   StripeIndex& index) {
  return std::make_unique<Packing>(devices, mechanism, index);
}

size_t MaxPackedKeySize(const Shape& shape) {
  return std::min<size_t>(shape.max_key_size - kKeySuffixSize,
                          shape.max_value_size / 4 / shape.data);
}

std::vector<int> ChooseDevices(const std::vector<size_t>& waiting, int data) {
  std::vector<int> devices;
  for (int i = 0; i < std::ssize(waiting); ++i) {
    if (waiting[i] > 0) devices.push_back(i);
  }
  std::ranges::stable_sort(devices, std::greater(),
                           [&](int device) { return waiting[device]; });
  devices.resize(std::min<size_t>(devices.size(), data));
  return devices;
}

}  // namespace kvraid::stateless
