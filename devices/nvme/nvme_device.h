#ifndef KVRAID_DEVICES_NVME_NVME_DEVICE_H_
#define KVRAID_DEVICES_NVME_NVME_DEVICE_H_

#include <memory>

#include "devices/device.h"
#include "devices/nvme/identify.h"
#include "devices/nvme/port.h"

namespace kvraid {

// The key-value device on an NVMe Key Value namespace. Keys are the
// namespace's own, and there is no other state: an empty namespace is a
// formatted device. List() waits for the controller, and usage() does for a
// second at most.
//
// After a flush fails, nothing is known of what the cache held, so every later
// flush fails too until the device is opened again. The same goes once a
// command has ended in a way that suggests a reset, even if its retry
// succeeded.
std::shared_ptr<Device> MakeNvmeDevice(const nvme::Namespace& space);

// Refuses all but a Key Value namespace, before any I/O. Writes nothing.
Status OpenNvmeDevice(std::shared_ptr<nvme::Port> port,
                      std::shared_ptr<Device>* device);

}  // namespace kvraid

#endif  // KVRAID_DEVICES_NVME_NVME_DEVICE_H_
