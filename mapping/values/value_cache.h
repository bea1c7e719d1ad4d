// Keeps hot values in the application's block cache, and so within its memory
// budget. While that cache has room, every value that is read goes in. Once it
// is nearly full, a value goes in only if its key is read twice in a short
// time, so that cold values do not push out the tree's blocks.
//
// Each key has at most one entry, so old versions take no room. An entry
// records its key and location, and is found only if both match, so it never
// needs to be invalidated.

#ifndef KVRAID_MAPPING_VALUES_VALUE_CACHE_H_
#define KVRAID_MAPPING_VALUES_VALUE_CACHE_H_

#include <atomic>
#include <memory>

#include "kvraid/store/recent_keys.h"
#include "kvraid/store/record.h"
#include "mapping/compat/rocksdb_version.h"
#include "mapping/encoding/edits.h"

namespace kvraid {

// Thread-safe.
class ValueCache {
 public:
  // With a null `cache`, nothing is cached. `turned_away` remembers the keys
  // that were recently refused, and is shared by the array's databases. It is
  // null for a database that is not on an array.
  ValueCache(std::shared_ptr<rocksdb::Cache> cache, RecentKeys* turned_away);

  const std::shared_ptr<rocksdb::Cache>& block_cache() const { return cache_; }

  // Pins `value` to the cached copy of the value at `location`. Returns false
  // if there is none.
  bool Find(FamilyKey key, const Location& location,
            rocksdb::PinnableSlice* value) const;
  // Offers a value that has been read. The cache may refuse it.
  void Offer(FamilyKey key, const Location& location, std::string_view value);
  // Offers a value that has been written. It is kept only in place of an
  // earlier value of the same key.
  void Renew(FamilyKey key, const Location& location, std::string_view value);

 private:
  CacheKey CacheKeyOf(FamilyKey key) const;
  // Whether the block cache would be at most seven eighths full with `size`
  // more bytes. If so, they are deducted from `room_`.
  bool HasRoom(size_t size);
  bool IsTooLarge(std::string_view value) const;
  void Insert(const CacheKey& cache_key, std::string_view key,
              const Location& location, std::string_view value);

  const std::shared_ptr<rocksdb::Cache> cache_;
  // Random. It keeps these entries apart from those of the cache's other users.
  const CacheKey salt_;
  // Free bytes as last measured, less what has been added since.
  std::atomic<int64_t> room_ = 0;
  std::atomic<uint64_t> offers_ = 0;
  RecentKeys own_turned_away_;  // Used if no shared one was given.
  RecentKeys& turned_away_;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_VALUES_VALUE_CACHE_H_
