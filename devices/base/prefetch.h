// Prefetching of memory, so that several cache misses can overlap.

#ifndef KVRAID_DEVICES_BASE_PREFETCH_H_
#define KVRAID_DEVICES_BASE_PREFETCH_H_

#include <cstddef>

namespace kvraid {

inline constexpr size_t kCacheLineSize = 64;

// Starts to bring `size` bytes into the processor's cache. The address need not
// be valid.
inline void Prefetch(const void* bytes, size_t size = 1) {
  for (size_t at = 0; at < size; at += kCacheLineSize)
    __builtin_prefetch(static_cast<const char*>(bytes) + at);
}

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BASE_PREFETCH_H_
