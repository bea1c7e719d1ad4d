#include "devices/block/object.h"

#if defined(__x86_64__)
#include <emmintrin.h>
#endif

#include <algorithm>
#include <cstring>

#include "devices/base/coding.h"
#include "devices/base/crc32c.h"

namespace kvraid {
namespace {

uint32_t SeedOf(uint64_t device_id, std::string_view key, uint32_t salt) {
  return Crc32c(key, Crc32cOfNumbers({device_id, salt}));
}

uint32_t BlockChecksum(const char* block, uint32_t seed, uint32_t index) {
  return Crc32c({block, kBlockPayload}, seed + index);
}

// Copies a full payload and its checksum into `block`. Only the device will
// read the block, so on x86-64 the stores bypass the processor's caches. That
// saves loading the block's former contents, but needs a store fence
// afterwards.
void FillBlock(char* block, const char* payload, uint32_t checksum) {
#if defined(__x86_64__)
  constexpr size_t kLast = kBlockSize - sizeof(__m128i);
  const auto stream = [block](size_t offset, const char* bytes) {
    _mm_stream_si128(reinterpret_cast<__m128i*>(block + offset),
                     _mm_loadu_si128(reinterpret_cast<const __m128i*>(bytes)));
  };
  for (size_t at = 0; at < kLast; at += sizeof(__m128i))
    stream(at, payload + at);
  char last[sizeof(__m128i)];
  std::memcpy(last, payload + kLast, kBlockPayload - kLast);
  StoreFixed(last + kBlockPayload - kLast, checksum);
  stream(kLast, last);
#else
  std::memcpy(block, payload, kBlockPayload);
  StoreFixed(block + kBlockPayload, checksum);
#endif
}

// Calls `transfer` with the start and the bytes of each part of `blocks` that
// lies in one extent. `blocks` holds the object's blocks from number `first`
// on.
template <typename Function>
void ForEachRun(const Object& object, uint64_t first, Buffer blocks,
                Function transfer) {
  for (const Extent& extent : object.extents) {
    if (blocks.empty()) return;
    if (first >= extent.count) {
      first -= extent.count;
      continue;
    }
    const size_t size = (extent.count - first) * kBlockSize;
    transfer(extent.start + first, blocks.Part(0, size));
    blocks = blocks.Part(size);
    first = 0;
  }
}

}  // namespace

uint64_t BlocksForValue(uint64_t size) {
  return std::max<uint64_t>(1, DivideUp(size, kBlockPayload));
}

void WriteObject(uint64_t device_id, std::string_view key, const Object& object,
                 std::string_view value, TransferSet& transfers) {
  const uint32_t seed = SeedOf(device_id, key, object.salt);
  const uint64_t count = BlocksForValue(value.size());
  const Buffer blocks(count * kBlockSize);
  for (size_t i = 0; i < count; ++i) {
    char* block = blocks.data() + i * kBlockSize;
    const std::string_view rest = value.substr(i * kBlockPayload);
    if (rest.size() >= kBlockPayload) {
      FillBlock(block, rest.data(), BlockChecksum(rest.data(), seed, i));
      continue;
    }
    std::memset(block + rest.copy(block, rest.size()), 0,
                kBlockPayload - rest.size());
    StoreFixed(block + kBlockPayload, BlockChecksum(block, seed, i));
  }
#if defined(__x86_64__)
  _mm_sfence();
#endif
  ForEachRun(object, 0, blocks, [&](uint64_t start, Buffer run) {
    transfers.Write(start, std::move(run));
  });
}

ObjectRead::ObjectRead(uint64_t device_id, std::string_view key,
                       const Object& object, uint32_t offset, uint32_t length)
    : seed_(SeedOf(device_id, key, object.salt)),
      offset_(std::min(offset, object.size)),
      length_(std::min(length, object.size - offset_)) {
  if (length_ > 0 || object.size == 0) {
    blocks_ =
        Buffer(BlocksForValue(offset_ % kBlockPayload + length_) * kBlockSize);
  }
}

void ObjectRead::Start(const Object& object, TransferSet& transfers) const {
  ForEachRun(object, offset_ / kBlockPayload, blocks_,
             [&](uint64_t start, Buffer run) {
               transfers.Read(start, std::move(run));
             });
}

Status ObjectRead::Finish(Buffer* bytes) const {
  const uint32_t first = offset_ / kBlockPayload;
  for (size_t i = 0; i < blocks_.size() / kBlockSize; ++i) {
    const char* block = blocks_.data() + i * kBlockSize;
    if (LoadFixed<uint32_t>(block + kBlockPayload) !=
        BlockChecksum(block, seed_, first + i)) {
      return Status::Corruption("a block fails its checksum");
    }
    if (i > 0) {
      std::memmove(blocks_.data() + i * kBlockPayload, block, kBlockPayload);
    }
  }
  *bytes = blocks_.Part(offset_ % kBlockPayload, length_);
  return Status::OK();
}

}  // namespace kvraid
