#include "mapping/index/fingerprint_index.h"

#include <algorithm>

#include "devices/base/huge_pages.h"
#include "devices/base/mix.h"
#include "devices/base/prefetch.h"
#include "devices/base/random_id.h"
#include "mapping/compat/rocksdb_version.h"

namespace kvraid {
namespace {

// With 16 keys in a bucket on average, 2% of them find it full.
constexpr int kEntriesPerBucket = 20;

// A location in 10 bytes. One that does not fit, because its record is too
// large or its group's id too high, is left to the tree.
struct __attribute__((packed)) ShortLocation {
  uint64_t group : 36;
  uint64_t chunk : 4;
  uint64_t offset : 21;
  uint64_t size : 19;

  Location Expand() const {
    return {group, static_cast<uint32_t>(offset), static_cast<uint32_t>(size),
            static_cast<uint8_t>(chunk)};
  }
};

void FreeNothing(void* /*charge*/) {}

}  // namespace

struct alignas(kCacheLineSize) FingerprintIndex::Bucket {
  // Returns the index of the entry with `fingerprint`, or kEntriesPerBucket if
  // there is none.
  size_t Search(uint16_t fingerprint) const {
    return std::ranges::find(fingerprints, fingerprint) - fingerprints.begin();
  }

  uint64_t written_at = 0;  // The value of `clock_` when a write last ended.
  uint32_t writers = 0;
  // Whether writes to the bucket have overlapped, so that the tree may have
  // taken them in any order.
  bool crowded = false;
  std::array<uint16_t, kEntriesPerBucket> fingerprints{};  // 0 for none.
  std::array<ShortLocation, kEntriesPerBucket> locations{};
};

FingerprintIndex::FingerprintIndex() = default;
FingerprintIndex::~FingerprintIndex() = default;

std::shared_ptr<FingerprintIndex> FingerprintIndex::New(
    uint64_t bytes, const std::shared_ptr<rocksdb::Cache>& cache) {
  static_assert(sizeof(Bucket) == 16 * kBytesPerKey);
  // Small enough to be spread over the cache's shards.
  constexpr uint64_t kLargestCharge = 64 << 10;
  std::shared_ptr<FingerprintIndex> index(new FingerprintIndex);
  const uint64_t salt = RandomId();
  for (uint64_t charged = 0; charged < bytes; charged += kLargestCharge) {
    rocksdb::Cache::Handle* handle = nullptr;
    GiveToCache<FreeNothing>(*cache, CacheKey{{Mix(salt + charged), salt}},
                             index.get(),
                             std::min(kLargestCharge, bytes - charged),
                             rocksdb::Cache::Priority::LOW, &handle);
    if (handle == nullptr) return nullptr;
    index->charges_.emplace_back(
        handle, [cache](rocksdb::Cache::Handle* pinned) {
          cache->Release(pinned, /*erase_if_last_ref=*/true);
        });
  }
  index->cache_ = cache;
  index->least_capacity_ = std::min(
      cache->GetCapacity(), cache->GetPinnedUsage() / kQuartersOfCache * 4);
  const size_t count = DivideUp(bytes, sizeof(Bucket));
  index->buckets_.reserve(count);
  AdviseHugePages(index->buckets_.data(), bytes);
  index->buckets_.resize(count);
  return index;
}

std::optional<Location> FingerprintIndex::Find(FamilyKey key) const {
  const Slot slot = SlotOf(key);
  MutexLock lock(StripeOf(slot).mutex);
  const Bucket& bucket = buckets_[slot.bucket];
  const size_t entry = bucket.Search(slot.fingerprint);
  if (entry == kEntriesPerBucket) return std::nullopt;
  return bucket.locations[entry].Expand();
}

void FingerprintIndex::Begin(FamilyKey key) {
  const Slot slot = SlotOf(key);
  Stripe& stripe = StripeOf(slot);
  MutexLock lock(stripe.mutex);
  Bucket& bucket = buckets_[slot.bucket];
  bucket.crowded = bucket.writers++ > 0;
  const size_t entry = bucket.Search(slot.fingerprint);
  if (entry == kEntriesPerBucket) return;
  bucket.fingerprints[entry] = 0;
  --stripe.size;
}

void FingerprintIndex::End(FamilyKey key,
                           const std::optional<Location>& location) {
  const Slot slot = SlotOf(key);
  Stripe& stripe = StripeOf(slot);
  MutexLock lock(stripe.mutex);
  Bucket& bucket = buckets_[slot.bucket];
  bucket.written_at = clock_;
  --bucket.writers;
  if (location && !bucket.crowded) Put(stripe, slot, *location);
}

void FingerprintIndex::Offer(FamilyKey key, const Location& location,
                             uint64_t read_at) {
  const Slot slot = SlotOf(key);
  Stripe& stripe = StripeOf(slot);
  MutexLock lock(stripe.mutex);
  const Bucket& bucket = buckets_[slot.bucket];
  if (bucket.writers == 0 && bucket.written_at < read_at)
    Put(stripe, slot, location);
}

bool FingerprintIndex::SuitsCache() const {
  return cache_->GetCapacity() >= least_capacity_ &&
         !cache_->HasStrictCapacityLimit();
}

uint64_t FingerprintIndex::size() const {
  uint64_t keys = 0;
  for (Stripe& stripe : stripes_) {
    MutexLock lock(stripe.mutex);
    keys += stripe.size;
  }
  return keys;
}

uint64_t FingerprintIndex::MemoryUsage() const {
  return buckets_.size() * sizeof(Bucket);
}

FingerprintIndex::Slot FingerprintIndex::SlotOf(FamilyKey key) const {
  const uint64_t hash =
      Mix(std::hash<std::string_view>()(key.bytes) + key.family);
  const Slot slot{
      static_cast<size_t>(__uint128_t{hash} * buckets_.size() >> 64),
      std::max<uint16_t>(1, static_cast<uint16_t>(hash))};
  Prefetch(&buckets_[slot.bucket], sizeof(Bucket));
  return slot;
}

void FingerprintIndex::Put(Stripe& stripe, Slot slot,
                           const Location& location) {
  const ShortLocation shortened{location.group, location.chunk, location.offset,
                                location.size};
  if (shortened.Expand() != location) return;
  Bucket& bucket = buckets_[slot.bucket];
  size_t entry = bucket.Search(slot.fingerprint);
  if (entry == kEntriesPerBucket) entry = bucket.Search(0);
  // The entry that is evicted must vary, or two keys could evict each other for
  // ever.
  if (entry == kEntriesPerBucket)
    entry = Mix(clock_ + slot.fingerprint) % entry;
  stripe.size += bucket.fingerprints[entry] == 0 ? 1 : 0;
  bucket.fingerprints[entry] = slot.fingerprint;
  bucket.locations[entry] = shortened;
}

}  // namespace kvraid
