#include "tests/devices/conformance.h"

#include "devices/memory_device.h"
#include "devices/open_device.h"
#include "tests/support/nvme_drive.h"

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

DeviceOpener OnNvmeModel(const NvmeOptions& options) {
  const auto power = std::make_shared<PowerSupply>();
  return [power, drive = std::make_shared<SimulatedNvmeDrive>(*power, options)](
             std::shared_ptr<Device>* device) { return drive->Open(device); };
}

std::vector<Backend> NvmeBackends() {
  std::vector<Backend> backends;
  for (const auto& [name, personality] :
       {std::pair("Strict", NvmePersonality::kStrict),
        std::pair("Kvmalloc", NvmePersonality::kKvmalloc),
        std::pair("VfioUser", NvmePersonality::kVfioUser)}) {
    for (const uint32_t kib : {4, 2048}) {
      for (const bool io_uring : {true, false}) {
        const NvmeOptions options = {
            .personality = personality,
            .max_value_size = kib << 10,
            .capacity = kMinDeviceSize,
            .volatile_cache = personality == NvmePersonality::kStrict,
            .io_uring = io_uring};
        backends.push_back(
            {name + std::to_string(kib) + (io_uring ? "KiBRing" : "KiBIoctl"),
             [options](const TempDirectory&) { return OnNvmeModel(options); }});
      }
    }
  }
  return backends;
}

INSTANTIATE_TEST_SUITE_P(Nvme, DeviceConformance,
                         ::testing::ValuesIn(NvmeBackends()), BackendName);

}  // namespace
}  // namespace kvraid::testing
