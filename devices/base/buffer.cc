#include "devices/base/buffer.h"

#include <algorithm>
#include <array>
#include <bit>
#include <new>
#include <vector>

#include "devices/base/huge_pages.h"
#include "devices/base/mutex.h"
#include "devices/base/per_process.h"

namespace kvraid {
namespace {

constexpr std::align_val_t kAligned{Buffer::kAlignment};

// A pool of blocks whose sizes are powers of two, cut from huge pages and
// reused. Each block is then contiguous in physical memory, which makes a
// transfer much cheaper for the kernel and the drive. No block is returned to
// the kernel, so none has to be faulted in again.
class BlockPool {
 public:
  // Returns null if no block of `size` is idle and the pool is at its limit.
  char* Take(size_t size) {
    MutexLock lock(mutex_);
    std::vector<char*>& idle = idle_[std::countr_zero(size)];
    if (idle.empty()) {
      if (pages_.size() == kMaxPages) return nullptr;
      char* page = pages_.emplace_back(NewHugePage()).get();
      for (size_t end = kHugePageSize; end > 0; end -= size) {
        idle.push_back(page + end - size);
      }
    }
    char* block = idle.back();
    idle.pop_back();
    return block;
  }

  void Give(char* block, size_t size) {
    MutexLock lock(mutex_);
    idle_[std::countr_zero(size)].push_back(block);
  }

 private:
  static constexpr size_t kMaxPages = 80;

  Mutex mutex_;
  std::vector<HugePage> pages_ GUARDED_BY(mutex_);
  std::array<std::vector<char*>, std::bit_width(kHugePageSize)> idle_
      GUARDED_BY(mutex_);
};

// In a forked child, the blocks of inherited buffers join the child's pool.
BlockPool& Pool() { return PerProcess<BlockPool>(); }

}  // namespace

Buffer::Buffer(size_t size) : size_(size) {
  const size_t rounded = std::bit_ceil(size);
  if (size < kAlignment) {
    const auto bytes = std::make_shared_for_overwrite<char[]>(size + 1);
    data_ = {bytes, bytes.get()};
  } else if (char* pooled =
                 size <= kHugePageSize ? Pool().Take(rounded) : nullptr) {
    data_ = {pooled, [rounded](char* block) { Pool().Give(block, rounded); }};
  } else {
    data_ = {static_cast<char*>(operator new(size, kAligned)),
             [](char* block) { operator delete(block, kAligned); }};
  }
}

Buffer Buffer::CopyOf(std::string_view bytes) {
  Buffer buffer(bytes.size());
  bytes.copy(buffer.data(), bytes.size());
  return buffer;
}

Buffer Buffer::Part(size_t offset, size_t size) const {
  offset = std::min(offset, size_);
  Buffer part;
  part.data_ = {data_, data() + offset};
  part.size_ = std::min(size, size_ - offset);
  return part;
}

}  // namespace kvraid
