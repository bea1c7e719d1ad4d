// A cache of the tree's latest locations, in 16 bytes for each key, which lets
// a get skip the tree. It keeps a fingerprint, two bytes of a key's hash, in
// place of the key. So what it finds may be another key's location. The caller
// must check the key in the record, and ask the tree if that differs or nothing
// is found.
//
// If the key in the record is the right one, the location is the latest. That
// is because every write first removes the entry with its fingerprint,
// whichever key that is for, and a location is entered only if no write can
// have overtaken it.

#ifndef KVRAID_MAPPING_INDEX_FINGERPRINT_INDEX_H_
#define KVRAID_MAPPING_INDEX_FINGERPRINT_INDEX_H_

#include <array>
#include <atomic>
#include <memory>
#include <optional>
#include <vector>

#include "devices/base/mutex.h"
#include "kvraid/store/record.h"
#include "mapping/encoding/edits.h"

namespace rocksdb {
class Cache;
}

namespace kvraid {

// Thread-safe.
class FingerprintIndex {
 public:
  static constexpr uint64_t kBytesPerKey = 16;
  // Indexes, with whatever else is pinned in the block cache, may take this
  // many quarters of it.
  static constexpr uint64_t kQuartersOfCache = 3;

  // Returns an index of `bytes` bytes, which are charged to the block `cache`.
  // Returns null if the cache refuses the charge.
  static std::shared_ptr<FingerprintIndex> New(
      uint64_t bytes, const std::shared_ptr<rocksdb::Cache>& cache);
  FingerprintIndex(const FingerprintIndex&) = delete;
  FingerprintIndex& operator=(const FingerprintIndex&) = delete;
  ~FingerprintIndex();

  // Returns the location under the fingerprint of `key`, if there is one. Its
  // `dictionary` is not set.
  std::optional<Location> Find(FamilyKey key) const;

  // Call these before and after every write of `key` to the tree. `location` is
  // what the tree then has for the key, or nullopt if that is not a location or
  // is not known.
  void Begin(FamilyKey key);
  void End(FamilyKey key, const std::optional<Location>& location);

  // Call Now() before a read of the tree, and Offer() with that time and the
  // location that the read found. Offer() ignores the location if a write may
  // have overlapped the read.
  uint64_t Now() { return ++clock_; }
  void Offer(FamilyKey key, const Location& location, uint64_t read_at);

  // Returns false once the application has shrunk the cache so far that the
  // index leaves its other users too little, or has given it a strict capacity
  // limit, at which their reads could fail.
  bool SuitsCache() const;
  // Returns the number of entries.
  uint64_t size() const;
  uint64_t MemoryUsage() const;

 private:
  struct Bucket;
  // Where a key belongs.
  struct Slot {
    size_t bucket;
    uint16_t fingerprint;  // Never 0.
  };
  // A lock for some of the buckets: bucket `b` belongs to stripe `b` modulo the
  // number of stripes.
  struct alignas(64) Stripe {
    Mutex mutex;
    uint64_t size GUARDED_BY(mutex) = 0;
  };

  FingerprintIndex();
  Slot SlotOf(FamilyKey key) const;
  Stripe& StripeOf(Slot slot) const {
    return stripes_[slot.bucket % stripes_.size()];
  }
  // Enters `location`, evicting another entry if the bucket is full. Does
  // nothing if the location is too large for an entry.
  void Put(Stripe& stripe, Slot slot, const Location& location)
      REQUIRES(stripe.mutex);

  std::shared_ptr<rocksdb::Cache> cache_;
  // The least capacity of the cache that suits the index.
  uint64_t least_capacity_ = 0;
  // The entries, pinned in the cache, that charge it for the index's memory.
  std::vector<std::shared_ptr<void>> charges_;
  std::vector<Bucket> buckets_;
  mutable std::array<Stripe, 64> stripes_;
  std::atomic<uint64_t> clock_ = 0;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_INDEX_FINGERPRINT_INDEX_H_
