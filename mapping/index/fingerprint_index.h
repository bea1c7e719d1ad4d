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

// A cache of the tree's latest locations, in 16 bytes for each key. It has two
// bytes of a key's hash in place of the key, so what it finds may be another
// key's location. The caller must check the key in the record, and ask the tree
// if that differs or nothing is found.
//
// If the key in the record is the right one, so is the location. That is
// because every write first removes the entry with its fingerprint, whoever's
// that is, and a location is entered only if no write can have overtaken it.
//
// Thread-safe.
class FingerprintIndex {
 public:
  static constexpr uint64_t kBytesPerKey = 16;
  // Indexes, with whatever else is pinned in the block cache, may take this
  // many quarters of it.
  static constexpr uint64_t kQuartersOfCache = 3;

  // Its `bytes` are charged to the block `cache`. Null if that refuses them.
  static std::shared_ptr<FingerprintIndex> New(
      uint64_t bytes, const std::shared_ptr<rocksdb::Cache>& cache);
  FingerprintIndex(const FingerprintIndex&) = delete;
  FingerprintIndex& operator=(const FingerprintIndex&) = delete;
  ~FingerprintIndex();

  // The location has no dictionary.
  std::optional<Location> Find(FamilyKey key) const;

  // These go round every write of `key` to the tree. `location` is what the
  // tree then has, if it is one.
  void Begin(FamilyKey key);
  void End(FamilyKey key, const std::optional<Location>& location);

  // Call the first before a read of the tree, and the second with what it
  // found.
  uint64_t Now() { return ++clock_; }
  void Offer(FamilyKey key, const Location& location, uint64_t read_at);

  // False once the application has shrunk the cache, so that it leaves others
  // too little, or has given it a strict limit, at which their reads could
  // fail.
  bool SuitsCache() const;
  uint64_t size() const;
  uint64_t MemoryUsage() const;

 private:
  struct Bucket;
  // Where a key belongs.
  struct Slot {
    size_t bucket;
    uint16_t fingerprint;  // Never 0.
  };
  // It guards the buckets whose numbers are its own, modulo the count of these.
  struct alignas(64) Stripe {
    Mutex mutex;
    uint64_t size GUARDED_BY(mutex) = 0;
  };

  FingerprintIndex();
  Slot SlotOf(FamilyKey key) const;
  Stripe& StripeOf(Slot slot) const {
    return stripes_[slot.bucket % stripes_.size()];
  }
  void Put(Stripe& stripe, Slot slot, const Location& location)
      REQUIRES(stripe.mutex);

  std::shared_ptr<rocksdb::Cache> cache_;
  uint64_t least_capacity_ = 0;  // Of the cache.
  // Entries that are pinned in the cache.
  std::vector<std::shared_ptr<void>> charges_;
  std::vector<Bucket> buckets_;
  mutable std::array<Stripe, 64> stripes_;
  std::atomic<uint64_t> clock_ = 0;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_INDEX_FINGERPRINT_INDEX_H_
