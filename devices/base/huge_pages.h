// Asks the kernel for transparent huge pages. That is only advice: the memory
// works the same if the kernel gives small pages.

#ifndef KVRAID_DEVICES_BASE_HUGE_PAGES_H_
#define KVRAID_DEVICES_BASE_HUGE_PAGES_H_

#include <sys/mman.h>

#include <cstddef>
#include <memory>
#include <new>

namespace kvraid {

inline constexpr size_t kHugePageSize = size_t{2} << 20;

struct HugePageDeleter {
  void operator()(char* page) const {
    operator delete (page, std::align_val_t{kHugePageSize});
  }
};
using HugePage = std::unique_ptr<char, HugePageDeleter>;

// Asks for huge pages wherever one fits wholly within the `size` bytes at
// `bytes`.
inline void AdviseHugePages(void* bytes, size_t size) {
  if (std::align(kHugePageSize, kHugePageSize, bytes, size) != nullptr)
    madvise(bytes, size / kHugePageSize * kHugePageSize, MADV_HUGEPAGE);
}

// Allocates kHugePageSize aligned bytes, as one huge page if the kernel will
// give it.
inline HugePage NewHugePage() {
  void* page = operator new (kHugePageSize, std::align_val_t{kHugePageSize});
  AdviseHugePages(page, kHugePageSize);
  return HugePage(static_cast<char*>(page));
}

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BASE_HUGE_PAGES_H_
