// A model of a controller with one Key Value namespace. It shares no code with
// the back end, and fails the test on a command that breaks the wire format.

#ifndef KVRAID_TESTS_SUPPORT_NVME_CONTROLLER_H_
#define KVRAID_TESTS_SUPPORT_NVME_CONTROLLER_H_

#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "tests/support/power_loss.h"

namespace kvraid::testing {

enum class NvmePersonality {
  // Takes every liberty that a host must allow for: its format is not the
  // first, it refuses empty values, and a List from an absent key fails.
  kStrict,
  // SPDK's kvmalloc: reports no capacity or usage, lists by length and then
  // bytes, and goes on after an absent key.
  kKvmalloc,
  // vfio-user-kvssd: keeps no value sizes, limits the number of keys, mispads
  // odd keys in a List, and starts again from an absent one.
  kVfioUser,
};

struct NvmeOptions {
  NvmePersonality personality = NvmePersonality::kStrict;
  // The controller's limit. The device's is less by the value header.
  uint32_t max_value_size = 4096;
  uint64_t capacity = 64 << 20;
  // Without one, changes are durable at once and Flush is an invalid opcode.
  bool volatile_cache = true;
  // Otherwise the driver refuses ring entries, and commands go by ioctl.
  bool io_uring = true;
  // Port::max_transfer(). The default lets the controller's limits decide.
  uint32_t kernel_max_transfer = 4 << 20;
};

struct NvmeCommand {
  // From the 72 bytes that Linux takes.
  static NvmeCommand Decode(const char* bytes);

  bool admin = false;
  bool by_ring = false;
  uint8_t opcode = 0;
  uint32_t nsid = 0;
  uint32_t cdw10 = 0;
  uint32_t cdw11 = 0;
  std::string key;
  std::span<char> data;
};

// Thread-safe.
class NvmeController {
 public:
  static constexpr uint32_t kNamespaceId = 3;
  enum Opcode : uint8_t {
    kFlush = 0x00,
    kStore = 0x01,
    kRetrieve = 0x02,
    kList = 0x06,
    kDelete = 0x10,
    kExist = 0x14,
  };

  NvmeController(PowerSupply& power, const NvmeOptions& options);

  // Returns what the driver does: 0, an NVMe status or -errno.
  int Execute(const NvmeCommand& command, uint32_t* dword0);
  void LoseCache(Random& random);

  // The values as the controller holds them.
  const std::shared_ptr<Device>& contents() const { return contents_; }

 private:
  bool Is(NvmePersonality personality) const {
    return options_.personality == personality;
  }
  int Identify(const NvmeCommand& command) const;
  void DescribeNamespace(char* answer) const;
  int Change(Request::Op op, const NvmeCommand& command) REQUIRES(mutex_);
  int Read(const NvmeCommand& command, uint32_t* dword0) const;
  int List(const NvmeCommand& command) REQUIRES(mutex_);

  PowerSupply& power_;
  const NvmeOptions options_;
  const uint8_t transfer_order_;  // MDTS.
  SimulatedKvDrive flash_;
  std::shared_ptr<Device> contents_;

  Mutex mutex_;
  // The keys in List's order; empty if they have changed since the last List.
  std::vector<std::string> listed_ GUARDED_BY(mutex_);
};

}  // namespace kvraid::testing

#endif  // KVRAID_TESTS_SUPPORT_NVME_CONTROLLER_H_
