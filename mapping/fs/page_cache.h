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

// One file's view of the mount's file cache. The array uses direct I/O, so this
// does for table files what the kernel's page cache does under plain RocksDB:
// it keeps pages that were written or read, and reads ahead of a scan.
// Thread-safe.
class PageCache {
 public:
  static constexpr size_t kPageSize = 16 << 10;

  PageCache(rocksdb::Cache& cache, const File& file)
      : cache_(cache), file_(file) {}

  Status Read(std::span<File::Range> ranges) const;
  // `page` is what the file has from `offset`, a multiple of the page size.
  void Keep(uint64_t offset, std::string_view page) const;

 private:
  // Copies what `range` needs of the page at `offset`, if it is cached.
  bool CopyCached(uint64_t offset, size_t size, const File::Range& range) const;

  rocksdb::Cache& cache_;
  const File& file_;
  // Where the last miss ended, and how many in a row have followed on.
  mutable std::atomic<uint64_t> next_miss_ = 0;
  mutable std::atomic<int> misses_in_sequence_ = 0;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_FS_PAGE_CACHE_H_
