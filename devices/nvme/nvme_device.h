// The key-value device on an NVMe Key Value namespace. Keys are the namespace's
// own, and there is no other state: an empty namespace is a formatted device.
// The two claims are ordinary keys, which List() visits too. List() waits for
// the controller, and usage() waits for a second at most.
//
// After a flush fails, nothing is known of what the controller's cache held, so
// every later flush fails too until the device is opened again. Flushes also
// fail once a command has ended in a way that suggests a reset, even if its
// retry succeeded. A controller with no volatile cache is sent no flushes.

#ifndef KVRAID_DEVICES_NVME_NVME_DEVICE_H_
#define KVRAID_DEVICES_NVME_NVME_DEVICE_H_

#include <memory>

#include "devices/device.h"
#include "devices/nvme/identify.h"
#include "devices/nvme/port.h"

namespace kvraid {

// Returns the device on a namespace that Identify() has accepted.
std::shared_ptr<Device> MakeNvmeDevice(const nvme::Namespace& space);

// Identifies the namespace, and returns its device. Refuses all but a Key Value
// namespace, before any I/O. Writes nothing.
Status OpenNvmeDevice(std::shared_ptr<nvme::Port> port,
                      std::shared_ptr<Device>* device);

}  // namespace kvraid

#endif  // KVRAID_DEVICES_NVME_NVME_DEVICE_H_
