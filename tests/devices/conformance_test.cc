#include "tests/devices/conformance.h"

#include "devices/memory_device.h"
#include "devices/open_device.h"

namespace kvraid::testing {
namespace {

DeviceOpener InMemory(const DeviceLimits& limits) {
  return [memory = std::make_shared<MemoryDevice>(limits)](
             std::shared_ptr<Device>* device) {
    *device = memory;
    return Status::OK();
  };
}

DeviceOpener InFile(const TempDirectory& directory) {
  const std::string path = directory / "device";
  std::unique_ptr<NewDevice> prepared;
  std::shared_ptr<Device> formatted;
  EXPECT_OK(PrepareDevice(path, {.file_size = kMinDeviceSize}, &prepared));
  EXPECT_OK(prepared->Format(&formatted));
  prepared->Keep();
  return [path](std::shared_ptr<Device>* device) {
    return OpenDevice(path, device);
  };
}

INSTANTIATE_TEST_SUITE_P(
    Backends, DeviceConformance,
    ::testing::Values(Backend{"Memory",
                              [](const TempDirectory&) {
                                return InMemory(MemoryDevice::DefaultLimits(
                                    kMinDeviceSize));
                              }},
                      Backend{"MemoryWithKvLimits",
                              [](const TempDirectory&) {
                                return InMemory({16, 4096, kMinDeviceSize});
                              }},
                      Backend{"File", InFile}),
    BackendName);

}  // namespace
}  // namespace kvraid::testing
