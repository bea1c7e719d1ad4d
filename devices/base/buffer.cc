#include "devices/base/buffer.h"

#include <algorithm>
#include <array>
#include <bit>
#include <new>
#include <vector>

#include "devices/base/mutex.h"

namespace kvraid {
namespace {

constexpr std::align_val_t kAligned{Buffer::kAlignment};

// Keeps freed blocks by power-of-two size. Without it malloc returns them to
// the kernel, and every group written faults its pages in again.
class BlockPool {
 public:
  static constexpr size_t kLargestBlock = size_t{4} << 20;

  char* Take(size_t size) {
    {
      MutexLock lock(mutex_);
      std::vector<char*>& idle = idle_[std::countr_zero(size)];
      if (!idle.empty()) {
        char* block = idle.back();
        idle.pop_back();
        return block;
      }
    }
    return static_cast<char*>(operator new(size, kAligned));
  }

  void Give(char* block, size_t size) {
    {
      MutexLock lock(mutex_);
      std::vector<char*>& idle = idle_[std::countr_zero(size)];
      if (idle.size() < kIdleBlocksPerSize &&
          idle.size() * size < kIdleBytesPerSize) {
        idle.push_back(block);
        return;
      }
    }
    operator delete(block, kAligned);
  }

 private:
  static constexpr size_t kIdleBytesPerSize = size_t{8} << 20;
  static constexpr size_t kIdleBlocksPerSize = 128;

  Mutex mutex_;
  std::array<std::vector<char*>, std::bit_width(kLargestBlock)> idle_
      GUARDED_BY(mutex_);
};

BlockPool& Pool() {
  static auto* const pool = new BlockPool;
  return *pool;
}

}  // namespace

Buffer::Buffer(size_t size) : size_(size) {
  if (size < kAlignment) {
    const auto bytes = std::make_shared_for_overwrite<char[]>(size + 1);
    data_ = {bytes, bytes.get()};
  } else if (size <= BlockPool::kLargestBlock) {
    const size_t rounded = std::bit_ceil(size);
    data_ = {Pool().Take(rounded),
             [rounded](char* block) { Pool().Give(block, rounded); }};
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
