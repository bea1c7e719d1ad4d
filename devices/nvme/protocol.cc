#include "devices/nvme/protocol.h"

#include <array>
#include <cerrno>
#include <cstdio>
#include <string>

#include "devices/base/coding.h"
#include "devices/base/system_call.h"

namespace kvraid::nvme {
namespace {

// Selects a status's type and code, without the bits that advise on retrying.
constexpr int kStatusMask = 0x7ff;
constexpr int kDoNotRetry = 0x4000;

constexpr int kAbortedByPowerLoss = 0x05;
constexpr int kAbortedByQueueDeletion = 0x08;
constexpr int kInterrupted = 0x21;
constexpr int kFull = 0x81;
constexpr int kNotReady = 0x82;
constexpr int kKeyAbsent = 0x87;
constexpr int kPathErrorType = 3;

Status KernelStatus(std::string_view what, int error) {
  switch (error) {
    case EINTR:
      return Status::IOError(
          what, "the driver cancelled the command; its outcome is unknown");
    case EACCES:
    case EPERM:
      return Status::IOError(
          what,
          "permission denied; NVMe passthrough needs read and write access to "
          "the device and CAP_SYS_ADMIN, as root has");
    default:
      return DeviceError(what, error);
  }
}

Status ControllerStatus(std::string_view what, int code) {
  const auto text = [code](const char* name) {
    std::array<char, 32> number{};
    std::snprintf(number.data(), number.size(), " (NVMe status 0x%02x)", code);
    return name + std::string(number.data());
  };
  switch (code) {
    case 0x01:
      return Status::NotSupported(what, text("invalid opcode"));
    case 0x02:
      return Status::InvalidArgument(what, text("invalid field"));
    case 0x20:
      return Status::IOError(what, text("the namespace is write protected"));
    case kFull:
      return Status::NoSpace(what, text("the device is full"));
    case kNotReady:
      return Status::Busy(what, text("the namespace is not ready"));
    case 0x83:
      return Status::Busy(what, text("another host has reserved it"));
    case 0x84:
      return Status::Busy(what, text("a format is in progress"));
    case 0x85:
      return Status::InvalidArgument(what, text("invalid value size"));
    case 0x86:
      return Status::InvalidArgument(what, text("invalid key size"));
    case kKeyAbsent:
      return Status::IOError(what, text("the key does not exist"));
    case 0x88:
    case 0x281:
      return Status::Corruption(what, text("unrecovered error"));
    case 0x89:
      return Status::IOError(what, text("the key exists"));
    case 0x280:
      return Status::IOError(what, text("write fault"));
    case 0x282:
    case 0x283:
    case 0x284:
      return Status::Corruption(what, text("an end-to-end check failed"));
    default:
      return Status::IOError(what, text("the command failed"));
  }
}

}  // namespace

nvme_passthru_cmd64 MakeCommand(Opcode opcode, uint32_t nsid,
                                std::string_view key, const Buffer& data) {
  std::array<char, kMaxKeySize> padded{};
  key.copy(padded.data(), padded.size());
  nvme_passthru_cmd64 command{};
  command.opcode = static_cast<uint8_t>(opcode);
  command.nsid = nsid;
  command.cdw2 = LoadFixed<uint32_t>(&padded[0]);
  command.cdw3 = LoadFixed<uint32_t>(&padded[4]);
  command.cdw14 = LoadFixed<uint32_t>(&padded[8]);
  command.cdw15 = LoadFixed<uint32_t>(&padded[12]);
  command.cdw11 = key.size();
  command.addr = reinterpret_cast<uintptr_t>(data.data());
  command.data_len = data.size();
  command.cdw10 = data.size();
  return command;
}

bool IsKeyAbsent(int result) {
  return result > 0 && (result & kStatusMask) == kKeyAbsent;
}

bool MayRetry(int result, bool is_flush) {
  if (result <= 0)
    return IsTransient(-result) || (result == -EINTR && !is_flush);
  if ((result & kDoNotRetry) != 0) return false;
  const int code = result & kStatusMask;
  if (is_flush) return code == kInterrupted || code == kNotReady;
  // These two are answers, not failures, though a controller need not set Do
  // Not Retry on them.
  return code != kKeyAbsent && code != kFull;
}

bool SuggestsReset(int result) {
  // The driver cancels commands when one times out and when it resets.
  if (result <= 0) return result == -EINTR;
  const int code = result & kStatusMask;
  return code == kAbortedByPowerLoss || code == kAbortedByQueueDeletion ||
         code >> 8 == kPathErrorType;
}

int RetryDelayIndex(int result) { return result > 0 ? (result >> 11) & 3 : 0; }

Status StatusOf(std::string_view what, int result) {
  if (result == 0) return Status::OK();
  return result < 0 ? KernelStatus(what, -result)
                    : ControllerStatus(what, result & kStatusMask);
}

Status NotKeyValue(std::string_view reason) {
  return Status::InvalidArgument("not an NVMe Key Value namespace", reason);
}

}  // namespace kvraid::nvme
