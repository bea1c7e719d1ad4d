// Finds out, with the Identify command, whether an NVMe namespace is a Key
// Value one, and what its limits are. That must come before any I/O, since a
// block namespace would take a Store for a Write.

#ifndef KVRAID_DEVICES_NVME_IDENTIFY_H_
#define KVRAID_DEVICES_NVME_IDENTIFY_H_

#include <cstdint>
#include <memory>

#include "devices/nvme/port.h"

namespace kvraid::nvme {

// A namespace that is known to be Key Value, and so safe to send commands to.
// Sizes are in bytes.
struct Namespace {
  std::shared_ptr<Port> port;
  uint32_t id = 0;
  bool volatile_cache = false;
  // The most data in one command that both the controller and the kernel allow.
  uint32_t max_transfer = 0;
  uint32_t max_key_size = 0;
  uint32_t max_value_size = 0;  // At most `max_transfer`.
  uint32_t max_keys = 0;        // Zero if the controller does not say.
  uint32_t granularity = 0;     // Of value sizes. Zero if it does not say.
  uint64_t size = 0;            // The namespace's capacity.
  uint64_t used = 0;            // When it was identified.
};

// Sends only Identify commands, and refuses all but a Key Value namespace.
Status Identify(std::shared_ptr<Port> port, Namespace* found);

// Asks the controller how many bytes are in use now. Blocks.
Status ReadUsedBytes(const Namespace& space, uint64_t* used);

}  // namespace kvraid::nvme

#endif  // KVRAID_DEVICES_NVME_IDENTIFY_H_
