#include "devices/nvme/identify.h"

#include <sys/ioctl.h>

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <string>
#include <utility>

#include "devices/base/coding.h"
#include "devices/nvme/protocol.h"

namespace kvraid::nvme {
namespace {

constexpr uint8_t kBlockCommandSet = 0;
constexpr uint8_t kKeyValueCommandSet = 1;

// What Identify is asked for: its CNS field.
enum class Subject : uint32_t {
  kController = 0x01,
  kDescriptors = 0x03,
  kKeyValueNamespace = 0x05,
};

// Byte offsets in the Identify data of a controller.
constexpr size_t kMaxTransferAt = 77;
constexpr size_t kRetryDelaysAt = 128;
constexpr size_t kVolatileCacheAt = 525;
// Byte offsets in the Identify data of a namespace.
constexpr size_t kSizeAt = 0;
constexpr size_t kUsedAt = 16;
constexpr size_t kActiveFormatAt = 29;
constexpr size_t kGranularityAt = 32;
constexpr size_t kFormatsAt = 72;
// Byte offsets within each of a namespace's formats.
constexpr size_t kMaxKeySizeAt = 0;
constexpr size_t kMaxValueSizeAt = 4;
constexpr size_t kMaxKeysAt = 8;
constexpr size_t kFormatSize = 16;

Status Ask(Port& port, Subject subject, uint32_t nsid, Buffer* answer) {
  constexpr uint8_t kIdentify = 0x06;
  *answer = Buffer(kPageSize);
  std::memset(answer->data(), 0, answer->size());
  nvme_passthru_cmd64 command{};
  command.opcode = kIdentify;
  command.nsid = nsid;
  command.addr = reinterpret_cast<uintptr_t>(answer->data());
  command.data_len = answer->size();
  command.cdw10 = static_cast<uint32_t>(subject);
  if (subject == Subject::kKeyValueNamespace) {
    command.cdw11 = kKeyValueCommandSet << 24;
  }
  return StatusOf("identify", port.Execute(NVME_IOCTL_ADMIN64_CMD, command));
}

// Returns the command set that a namespace's descriptors name. Each descriptor
// is a type, a length, two reserved bytes and its contents.
uint8_t CommandSetIn(std::string_view descriptors) {
  constexpr uint8_t kCommandSetType = 4;
  for (Decoder in(descriptors); in.ok();) {
    const auto type = in.Fixed<uint8_t>();
    const auto length = in.Fixed<uint8_t>();
    in.Bytes(2);
    const std::string_view contents = in.Bytes(length);
    if (contents.empty()) break;
    if (type == kCommandSetType) return contents.front();
  }
  return kBlockCommandSet;
}

Status CheckCommandSet(Port& port, uint32_t nsid) {
  Buffer descriptors;
  const Status status = Ask(port, Subject::kDescriptors, nsid, &descriptors);
  // A controller that is too old to have descriptors has only block namespaces.
  if (!status.ok() && !status.IsInvalidArgument()) return status;
  const uint8_t command_set =
      status.ok() ? CommandSetIn(descriptors.view()) : kBlockCommandSet;
  if (command_set == kKeyValueCommandSet) return Status::OK();
  return NotKeyValue(
      command_set == kBlockCommandSet
          ? "it is a block namespace, which is used through /dev/nvmeXnY"
          : "it has command set " + std::to_string(command_set));
}

}  // namespace

Status Identify(std::shared_ptr<Port> port, Namespace* found) {
  int nsid = -EINTR;
  for (int i = 0; nsid == -EINTR && i < kMaxInterruptions; ++i) {
    nsid = port->Ioctl(NVME_IOCTL_ID, nullptr);
  }
  if (nsid == 0 || nsid == -ENOTTY || nsid == -EINVAL) {
    return NotKeyValue("it has no namespace identifier");
  }
  if (nsid < 0) return StatusOf("identify", nsid);
  KVRAID_RETURN_IF_ERROR(CheckCommandSet(*port, nsid));
  Buffer controller;
  Buffer space;
  KVRAID_RETURN_IF_ERROR(Ask(*port, Subject::kController, 0, &controller));
  KVRAID_RETURN_IF_ERROR(Ask(*port, Subject::kKeyValueNamespace, nsid, &space));

  std::array<std::chrono::milliseconds, 3> retry_delays{};
  Decoder tenths(controller.view().substr(kRetryDelaysAt));
  for (auto& delay : retry_delays) {
    delay = std::chrono::milliseconds(100) * tenths.Fixed<uint16_t>();
  }
  port->Identified(retry_delays);

  uint64_t max_transfer = port->max_transfer();
  // The controller's limit is 2^order pages. Zero stands for no limit.
  const auto order = LoadFixed<uint8_t>(controller.data() + kMaxTransferAt);
  if (order > 0 && order < 32) {
    max_transfer = std::min(max_transfer, uint64_t{kPageSize} << order);
  }
  const char* format = space.data() + kFormatsAt +
                       kFormatSize * (space.data()[kActiveFormatAt] & 0xf);
  *found = {.port = std::move(port),
            .id = static_cast<uint32_t>(nsid),
            .volatile_cache = (controller.data()[kVolatileCacheAt] & 1) != 0,
            .max_transfer = static_cast<uint32_t>(max_transfer),
            .max_key_size = std::min<uint32_t>(
                kMaxKeySize, LoadFixed<uint16_t>(format + kMaxKeySizeAt)),
            .max_value_size = std::min<uint32_t>(
                max_transfer, LoadFixed<uint32_t>(format + kMaxValueSizeAt)),
            .max_keys = LoadFixed<uint32_t>(format + kMaxKeysAt),
            .granularity = LoadFixed<uint32_t>(space.data() + kGranularityAt),
            .size = LoadFixed<uint64_t>(space.data() + kSizeAt),
            .used = LoadFixed<uint64_t>(space.data() + kUsedAt)};
  if (found->max_key_size == 0 || found->max_value_size < kPageSize) {
    return Status::NotSupported(
        "it takes keys of " + std::to_string(found->max_key_size) +
        " bytes and values of " + std::to_string(found->max_value_size) +
        ", and a device needs values of at least 4 KiB");
  }
  return Status::OK();
}

Status ReadUsedBytes(const Namespace& space, uint64_t* used) {
  Buffer answer;
  KVRAID_RETURN_IF_ERROR(
      Ask(*space.port, Subject::kKeyValueNamespace, space.id, &answer));
  *used = LoadFixed<uint64_t>(answer.data() + kUsedAt);
  return Status::OK();
}

}  // namespace kvraid::nvme
