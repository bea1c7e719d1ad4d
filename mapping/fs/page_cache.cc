#include "mapping/fs/page_cache.h"

#include <algorithm>
#include <array>
#include <vector>

#include "mapping/compat/rocksdb_version.h"

namespace kvraid {
namespace {

constexpr int kMaxReadAheadDoublings = 5;  // From one page to 512 KiB.

// A page's key in the cache: the group that has its last byte, and the offset
// of its end. Those determine its bytes, because truncating into the page and
// appending again puts the last byte in a new group.
CacheKey PageKey(const File& file, uint64_t offset, uint64_t size) {
  return {{file.GroupAt(offset + size - 1), offset + size}};
}

void FreePage(void* page) { delete static_cast<Buffer*>(page); }

// Copies the part of `range` that `bytes`, from `offset` of the file, cover.
void CopyOverlap(uint64_t offset, std::string_view bytes,
                 const File::Range& range) {
  const uint64_t start = std::max(offset, range.offset);
  bytes.copy(range.bytes.data() + (start - range.offset),
             range.offset + range.bytes.size() - start, start - offset);
}

}  // namespace

Status PageCache::Read(std::span<File::Range> ranges) const {
  const uint64_t size = file_.size();
  std::vector<File::Range> misses;
  std::vector<std::pair<Buffer, const File::Range*>> owners;
  for (File::Range& range : ranges) {
    range.bytes = range.bytes.first(std::min<uint64_t>(
        range.bytes.size(), size - std::min(size, range.offset)));
    const uint64_t end = range.offset + range.bytes.size();
    uint64_t page = range.offset / kPageSize * kPageSize;
    if (range.bytes.empty()) continue;
    while (page < end &&
           CopyCached(page, std::min(kPageSize, size - page), range)) {
      page += kPageSize;
    }
    if (page >= end) continue;

    const int doublings = misses_in_sequence_ =
        page == next_miss_
            ? std::min(misses_in_sequence_ + 1, kMaxReadAheadDoublings)
            : 0;
    const uint64_t until = next_miss_ =
        std::min(size, std::max(DivideUp(end, kPageSize) * kPageSize,
                                page + (kPageSize << doublings)));
    const Buffer& pages =
        owners.emplace_back(Buffer(until - page), &range).first;
    misses.push_back({page, {pages.data(), pages.size()}});
  }
  if (misses.empty()) return Status::OK();

  KVRAID_RETURN_IF_ERROR(file_.Read(misses));
  for (size_t i = 0; i < misses.size(); ++i) {
    const auto& [pages, range] = owners[i];
    if (misses[i].bytes.size() != pages.size()) {
      return Status::IOError("the file was truncated while it was read");
    }
    CopyOverlap(misses[i].offset, pages.view(), *range);
    for (size_t at = 0; at < pages.size(); at += kPageSize) {
      Keep(misses[i].offset + at, pages.view().substr(at, kPageSize));
    }
  }
  return Status::OK();
}

void PageCache::Keep(uint64_t offset, std::string_view page) const {
  // The copy is a Buffer because many threads cache pages. If each allocated
  // from its own heap, each heap would grow as large as the whole cache.
  GiveToCache<FreePage>(cache_, PageKey(file_, offset, page.size()),
                        new Buffer(Buffer::CopyOf(page)), page.size());
}

bool PageCache::CopyCached(uint64_t offset, size_t size,
                           const File::Range& range) const {
  rocksdb::Cache::Handle* handle = cache_.Lookup(PageKey(file_, offset, size));
  if (handle == nullptr) return false;
  CopyOverlap(offset, static_cast<Buffer*>(cache_.Value(handle))->view(),
              range);
  cache_.Release(handle);
  return true;
}

}  // namespace kvraid
