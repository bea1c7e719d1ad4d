#ifndef KVRAID_MAPPING_VALUE_CACHE_H_
#define KVRAID_MAPPING_VALUE_CACHE_H_

#include <array>
#include <atomic>
#include <memory>

#include "kvraid/store/record.h"

namespace rocksdb {
class Cache;
}

namespace kvraid {

// Hot values, by location, in the application's block cache and so within its
// budget. While that has room every value read goes in. After that only one
// that is read twice does, so that cold values do not push out the mapping.
// Thread-safe.
class ValueCache {
 public:
  // `cache` may be null.
  explicit ValueCache(std::shared_ptr<rocksdb::Cache> cache);

  // Pins `value` to the cache's copy.
  bool Find(const Location& location, rocksdb::PinnableSlice* value) const;
  void Offer(const Location& location, std::string_view value);

 private:
  using Key = std::array<uint64_t, 2>;

  Key KeyOf(const Location& location) const;
  bool HasRoom(size_t size);

  const std::shared_ptr<rocksdb::Cache> cache_;
  const Key salt_;  // Keeps these keys apart from everyone else's.
  std::atomic<int64_t> room_ = 0;  // As last measured, less what was added.
  std::atomic<uint32_t> offers_ = 0;
  // Fingerprints of values that were turned away.
  std::array<std::atomic<uint16_t>, 1 << 15> seen_{};
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_VALUE_CACHE_H_
