#ifndef KVRAID_MAPPING_VALUES_VALUE_CACHE_H_
#define KVRAID_MAPPING_VALUES_VALUE_CACHE_H_

#include <array>
#include <atomic>
#include <memory>

#include "kvraid/store/recent_keys.h"
#include "kvraid/store/record.h"
#include "mapping/encoding/edits.h"

namespace rocksdb {
class Cache;
}

namespace kvraid {

// Hot values, in the application's block cache and so within its budget. While
// that has room every value read goes in. After that only one whose key is read
// twice does, so that cold values do not push out the mapping.
//
// A key has one entry, so old versions take no room. The entry names its key
// and location, and serves no other. Thread-safe.
class ValueCache {
 public:
  // `cache` may be null. `turned_away` is shared by the array's databases; off
  // an array it is null.
  ValueCache(std::shared_ptr<rocksdb::Cache> cache, RecentKeys* turned_away);

  const std::shared_ptr<rocksdb::Cache>& block_cache() const { return cache_; }

  // Pins `value` to the cache's copy.
  bool Find(FamilyKey key, const Location& location,
            rocksdb::PinnableSlice* value) const;
  // For a value that was read.
  void Offer(FamilyKey key, const Location& location, std::string_view value);
  // For a value that was written: it is kept if the key's last one was.
  void Renew(FamilyKey key, const Location& location, std::string_view value);

 private:
  using Slot = std::array<uint64_t, 2>;

  Slot SlotOf(FamilyKey key) const;
  bool HasRoom(size_t size);
  bool IsTooLarge(std::string_view value) const;
  void Insert(const Slot& slot, std::string_view key, const Location& location,
              std::string_view value);

  const std::shared_ptr<rocksdb::Cache> cache_;
  const Slot salt_;  // Keeps these entries apart from everyone else's.
  std::atomic<int64_t> room_ = 0;  // As last measured, less what was added.
  std::atomic<uint64_t> offers_ = 0;
  RecentKeys own_turned_away_;
  RecentKeys& turned_away_;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_VALUES_VALUE_CACHE_H_
