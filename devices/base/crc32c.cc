#include "devices/base/crc32c.h"

#include <isa-l/crc.h>

#include <algorithm>

namespace kvraid {

uint32_t Crc32c(std::string_view bytes, uint32_t before) {
  constexpr size_t kMaxStep = size_t{1} << 30;  // ISA-L takes an int.
  uint32_t state = ~before;
  while (!bytes.empty()) {
    const size_t step = std::min(bytes.size(), kMaxStep);
    auto* data = reinterpret_cast<uint8_t*>(const_cast<char*>(bytes.data()));
    state = crc32_iscsi(data, static_cast<int>(step), state);
    bytes.remove_prefix(step);
  }
  return ~state;
}

uint32_t Crc32cOfNumbers(std::initializer_list<uint64_t> numbers,
                         uint32_t before) {
  return Crc32c({reinterpret_cast<const char*>(numbers.begin()),
                 numbers.size() * sizeof(uint64_t)},
                before);
}

}  // namespace kvraid
