// The key-value device on one namespace of a Ceph pool. Every change is atomic,
// and durable when it ends, so a flush does nothing. Ceph's locks and blocklist
// keep other hosts out, so the device keeps no claims.
//
// A key's object is named by the key in hexadecimal. It has the value in blocks
// of 4 KiB, the last of which may be shorter:
//
//   bytes |
//   CRC-32C of them, seeded with the device id, key and block number u32
//
// The object kvraid-device says what the namespace is:
//
//   magic "KVRAIDRD" | version u32 | device id u64 | capacity u64 |
//   CRC-32C of all that u32

#ifndef KVRAID_DEVICES_RADOS_RADOS_DEVICE_H_
#define KVRAID_DEVICES_RADOS_RADOS_DEVICE_H_

#include <memory>

#include "devices/base/file_descriptor.h"
#include "devices/new_device.h"
#include "devices/rados/pool_namespace.h"

namespace kvraid {

// Returns NotFound if the namespace was never formatted, and Busy if another
// process holds it.
Status OpenRadosDevice(std::unique_ptr<rados::PoolNamespace> space,
                       DeviceAccess access, std::shared_ptr<Device>* device);

// Implements PrepareDevice(). `options.file_size` is the share of the pool that
// the device may take. With 0, a namespace that was formatted before keeps its
// share.
Status PrepareRadosDevice(std::unique_ptr<rados::PoolNamespace> space,
                          const NewDeviceOptions& options,
                          std::unique_ptr<NewDevice>* prepared);

}  // namespace kvraid

#endif  // KVRAID_DEVICES_RADOS_RADOS_DEVICE_H_
