// An array that may grow to gigabytes without pausing to copy itself. Its items
// never move. Each segment is twice as long as the one before, and takes memory
// only as it is filled.

#ifndef KVRAID_DEVICES_BASE_SEGMENTED_ARRAY_H_
#define KVRAID_DEVICES_BASE_SEGMENTED_ARRAY_H_

#include <array>
#include <bit>
#include <cstddef>
#include <memory>
#include <type_traits>

#include "devices/base/huge_pages.h"

namespace kvraid {

// Not thread-safe.
template <typename T>
class SegmentedArray {
  static_assert(std::is_trivial_v<T>);

 public:
  size_t size() const { return size_; }

  T& operator[](size_t index) { return *AddressOf(index); }
  const T& operator[](size_t index) const { return *AddressOf(index); }

  void push_back(const T& item) {
    if (const size_t length = size_ + kFirstLength;
        std::has_single_bit(length)) {
      auto& segment = segments_[std::bit_width(length)];
      segment = std::make_unique_for_overwrite<T[]>(length);
      AdviseHugePages(segment.get(), length * sizeof(T));
    }
    *AddressOf(size_++) = item;
  }

 private:
  static constexpr size_t kFirstLength = 64;

  T* AddressOf(size_t index) const {
    const size_t shifted = index + kFirstLength;
    return &segments_[std::bit_width(shifted)]
                     [shifted - std::bit_floor(shifted)];
  }

  std::array<std::unique_ptr<T[]>, 64> segments_;
  size_t size_ = 0;
};

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BASE_SEGMENTED_ARRAY_H_
