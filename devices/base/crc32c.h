// CRC-32C, the checksum of KVRAID's stored structures.

#ifndef KVRAID_DEVICES_BASE_CRC32C_H_
#define KVRAID_DEVICES_BASE_CRC32C_H_

#include <cstdint>
#include <initializer_list>
#include <string_view>

namespace kvraid {

// Returns the standard CRC-32C of `bytes`. `before` is the CRC of any bytes
// that precede them, and so also serves as a seed.
uint32_t Crc32c(std::string_view bytes, uint32_t before = 0);

// Like Crc32c(), for numbers that are each taken as 8 little-endian bytes. This
// is how a checksum is bound to an identity that is not stored beside it.
uint32_t Crc32cOfNumbers(std::initializer_list<uint64_t> numbers,
                         uint32_t before = 0);

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BASE_CRC32C_H_
