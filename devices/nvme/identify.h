#ifndef KVRAID_DEVICES_NVME_IDENTIFY_H_
#define KVRAID_DEVICES_NVME_IDENTIFY_H_

#include <cstdint>
#include <memory>

#include "devices/nvme/port.h"

namespace kvraid::nvme {

// A namespace that is known to be Key Value, and so safe to send commands to.
struct Namespace {
  std::shared_ptr<Port> port;
  uint32_t id = 0;
  bool volatile_cache = false;
  uint32_t max_transfer = 0;  // For both the controller and the kernel.
  uint32_t max_key_size = 0;
  uint32_t max_value_size = 0;  // That one command can carry.
  uint32_t max_keys = 0;        // Zero if it does not say.
  uint32_t granularity = 0;     // Of values; zero if it does not say.
  uint64_t size = 0;            // Bytes.
  uint64_t used = 0;            // Bytes, when it was identified.
};

// Sends only Identify commands, and refuses all but a Key Value namespace.
Status Identify(std::shared_ptr<Port> port, Namespace* found);

// Asks the controller how many bytes are in use now. Blocks.
Status ReadUsedBytes(const Namespace& space, uint64_t* used);

}  // namespace kvraid::nvme

#endif  // KVRAID_DEVICES_NVME_IDENTIFY_H_
