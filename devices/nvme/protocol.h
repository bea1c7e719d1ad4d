// The NVMe Key Value Command Set, in the form that Linux passes through. These
// functions build commands, and interpret a command's `result`, which is 0,
// -errno, or a positive NVMe status. A command's fields are
//
//   dword 2, 3     key bytes 0-7       dword 11, bits 7:0   key length
//   dword 10       bytes of data       dword 14, 15         key bytes 8-15

#ifndef KVRAID_DEVICES_NVME_PROTOCOL_H_
#define KVRAID_DEVICES_NVME_PROTOCOL_H_

#include <linux/nvme_ioctl.h>

#include <cstdint>
#include <string_view>

#include "devices/base/buffer.h"
#include "devices/base/status.h"

namespace kvraid::nvme {

inline constexpr uint32_t kMaxKeySize = 16;
// The smallest memory page of a controller, and the unit of its limits.
inline constexpr uint32_t kPageSize = 4096;

enum class Opcode : uint8_t {
  kFlush = 0x00,
  kStore = 0x01,  // To a block namespace, this is Write.
  kRetrieve = 0x02,
  kList = 0x06,
  kDelete = 0x10,
  kExist = 0x14,
};

// `key` has at most kMaxKeySize bytes. `data` must outlive the command.
nvme_passthru_cmd64 MakeCommand(Opcode opcode, uint32_t nsid,
                                std::string_view key, const Buffer& data);

// Whether `result` says that the key does not exist.
bool IsKeyAbsent(int result);
// Whether the command may succeed if it is sent again, and sending it can do no
// harm. A Flush is repeated only if it never began: one that lost part of the
// cache would succeed the second time.
bool MayRetry(int result, bool is_flush);
// Whether the controller may have been reset or lost power, and so lost its
// cache.
bool SuggestsReset(int result);
// Returns which of the controller's three retry delays `result` asks for, from
// 1 to 3, or 0 for none.
int RetryDelayIndex(int result);
// Returns the status for `result`, with `what` as an error's context. It is
// never NotFound: only the caller knows whether an absent key is an answer to
// its command.
Status StatusOf(std::string_view what, int result);

// Returns the error for a device that is not a Key Value namespace. `reason`
// says what it is instead.
Status NotKeyValue(std::string_view reason);

}  // namespace kvraid::nvme

#endif  // KVRAID_DEVICES_NVME_PROTOCOL_H_
