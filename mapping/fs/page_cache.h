// Reads one file through the mount's file cache. The array uses direct I/O, so
// this does for table files what the kernel's page cache does under plain
// RocksDB: it keeps pages that were written or read, and reads ahead of a scan.
// A cached page is never stale, even if the file is truncated and appended to
// again.

#ifndef KVRAID_MAPPING_FS_PAGE_CACHE_H_
#define KVRAID_MAPPING_FS_PAGE_CACHE_H_

#include <atomic>
#include <cstdint>
#include <span>
#include <string_view>

#include "kvraid/store/file.h"

namespace rocksdb {
class Cache;
}

namespace kvraid {

// Thread-safe.
class PageCache {
 public:
  static constexpr size_t kPageSize = 16 << 10;

  PageCache(rocksdb::Cache& cache, const File& file)
      : cache_(cache), file_(file) {}

  // Works like File::Read(), but takes what it can from the cache, and caches
  // the pages that it has to read.
  Status Read(std::span<File::Range> ranges) const;
  // Caches `page`, which is the file's bytes from `offset`. That must be a
  // multiple of kPageSize, and only the file's last page may be short.
  void Keep(uint64_t offset, std::string_view page) const;

 private:
  // Copies what `range` needs of the page of `size` bytes at `offset`. Returns
  // false if that page is not cached.
  bool CopyCached(uint64_t offset, size_t size, const File::Range& range) const;

  rocksdb::Cache& cache_;
  const File& file_;
  // For reading ahead: the offset at which the read for the last miss ended,
  // and how many misses in a row have begun where the one before ended.
  mutable std::atomic<uint64_t> next_miss_ = 0;
  mutable std::atomic<int> misses_in_sequence_ = 0;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_FS_PAGE_CACHE_H_
