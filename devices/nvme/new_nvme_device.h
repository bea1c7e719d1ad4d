// PrepareDevice() for the NVMe back end. Formatting a namespace deletes all of
// its keys, and writes nothing else.

#ifndef KVRAID_DEVICES_NVME_NEW_NVME_DEVICE_H_
#define KVRAID_DEVICES_NVME_NEW_NVME_DEVICE_H_

#include <memory>
#include <string>

#include "devices/new_device.h"
#include "devices/nvme/port.h"

namespace kvraid {

// Refuses a namespace that is not Key Value or is too small, and without
// `options.force` one that holds keys. `path` names it in errors.
Status PrepareNvmeDevice(const std::string& path,
                         std::shared_ptr<nvme::Port> port,
                         const NewDeviceOptions& options,
                         std::unique_ptr<NewDevice>* prepared);

}  // namespace kvraid

#endif  // KVRAID_DEVICES_NVME_NEW_NVME_DEVICE_H_
