// Turns a path into a device. This is the one place that picks a back end:
//
//   rados://...          devices/rados/
//   a character device   devices/nvme/
//   any other path       devices/block/
//
// To add a back end:
//
//   - Implement Device (device.h has the contract) and NewDevice
//     (new_device.h), and list the sources in devices/CMakeLists.txt. A back
//     end whose calls block can run them through blocking_pool.h.
//   - Add a branch to each of Open() and Prepare() in open_device.cc. They must
//     behave as OpenDevice(), OpenDeviceForReading() and PrepareDevice() say
//     below, statuses included. The back end does its own locking.
//   - If its paths are URLs, extend IsDeviceUrl() and DeviceIdentity(). The
//     array takes a URL to name nothing on the host. So if yours do name
//     something there, three callers of IsDeviceUrl() need that host path:
//     DevicePath() to make it absolute and CheckFit() to keep it out of the
//     host directory, both in kvraid/setup/device_checks.cc, and
//     MemberPaths::Prepare() to give it the owner and mode of the other
//     members.
//   - Extend OpenAsProof() if other users are to read through the process that
//     holds the array.
//   - Instantiate the conformance tests in tests/devices/conformance_test.cc,
//     and test what they leave out: see conformance.h.
//   - Add its folder to the map in docs/development.md and the diagram in
//     docs/architecture.md, and what it stores to docs/format.md. Add its paths
//     to docs/operating.md, plugin/package/kvraid.1, and the help of `kvraid
//     create` in plugin/cli/main.cc.
//
// A program can also supply devices of its own, through the DeviceSource of
// kvraid/members/device_source.h.

#ifndef KVRAID_DEVICES_OPEN_DEVICE_H_
#define KVRAID_DEVICES_OPEN_DEVICE_H_

#include <memory>
#include <string>

#include "devices/base/file_descriptor.h"
#include "devices/device.h"
#include "devices/new_device.h"

namespace kvraid {

// Whether `path` is a URL, such as a namespace in Ceph has, and so names
// nothing on the host.
bool IsDeviceUrl(std::string_view path);

// Opens a device for this process alone, and changes nothing that it holds.
// Returns PathNotFound if nothing is at `path`, NotFound if the device was
// never formatted, and Busy if it is in use. Returns TryAgain if the process or
// the host is short of descriptors, memory, locks or threads, which says
// nothing about the device.
Status OpenDevice(const std::string& path, std::shared_ptr<Device>* device);

// Like OpenDevice(), for a process that only reads. It keeps no lock, so a
// writer may open the device later. An object that such a writer has deleted
// may then read as damaged.
Status OpenDeviceForReading(const std::string& path,
                            std::shared_ptr<Device>* device);

// Returns a descriptor that proves to another process that this process may
// read the device. It is invalid unless `path` is a device of KVRAID's, so that
// access to no other file is given away. The other process checks that
// DeviceIdentity() gives the same for /proc/self/fd/N as for `path`.
FileDescriptor OpenAsProof(const std::string& path);

// Returns a string that is equal for two paths that lead to the same device,
// even if that is a file which does not exist yet.
std::string DeviceIdentity(const std::string& path);

// Makes every check on a device that is to be formatted, and locks it. It may
// make a file, but overwrites nothing. Refuses a device that is in use, is
// smaller than kMinDeviceSize, or holds data, unless `options.force` allows the
// last.
Status PrepareDevice(const std::string& path, const NewDeviceOptions& options,
                     std::unique_ptr<NewDevice>* prepared);

}  // namespace kvraid

#endif  // KVRAID_DEVICES_OPEN_DEVICE_H_
