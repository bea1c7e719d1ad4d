// A value as it lies on a namespace. It carries its own size, because not every
// controller reports one, or takes an empty value.
//
//   u32  format version in bits 31:24, size of the value in bits 23:0
//   u32  CRC-32C of the key and the word above
//        the value, then zeros to a multiple of 4 bytes, which the kernel can
//        pass without a copy
//
// The value's bytes are not checked here: the array has a checksum of them.

#ifndef KVRAID_DEVICES_NVME_STORED_VALUE_H_
#define KVRAID_DEVICES_NVME_STORED_VALUE_H_

#include <cstdint>
#include <string_view>

#include "devices/base/buffer.h"
#include "devices/base/status.h"

namespace kvraid::nvme {

inline constexpr uint32_t kValueHeaderSize = 8;

// Returns the bytes that a value of `size` bytes takes, with header and
// padding.
uint32_t StoredSize(uint32_t size);
// Returns the size of the largest value that can be stored in `room` bytes.
uint32_t LargestValueIn(uint32_t room);

Buffer EncodeValue(std::string_view key, std::string_view value);
// Checks the header with which `stored` begins, and gets the value's size from
// it. `stored` must have kValueHeaderSize bytes or more.
Status DecodeValueSize(std::string_view key, std::string_view stored,
                       uint32_t* size);

}  // namespace kvraid::nvme

#endif  // KVRAID_DEVICES_NVME_STORED_VALUE_H_
