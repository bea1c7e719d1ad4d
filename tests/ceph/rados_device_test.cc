// The RADOS back end, on the pools of tests/ceph/cluster.py.

#include "devices/base/random_id.h"
#include "devices/open_device.h"
#include "tests/devices/conformance.h"

namespace kvraid::testing {
namespace {

Backend OnPool(const std::string& pool) {
  return {
      pool, [pool](const TempDirectory& /*directory*/) -> DeviceOpener {
        const std::string url =
            "rados://" + pool + "/" + std::to_string(RandomId());
        std::unique_ptr<NewDevice> prepared;
        std::shared_ptr<Device> formatted;
        EXPECT_OK(PrepareDevice(url, {.file_size = kMinDeviceSize}, &prepared));
        if (prepared) {
          EXPECT_OK(prepared->Format(&formatted));
        }
        return [url](std::shared_ptr<Device>* device) {
          return OpenDevice(url, device);
        };
      }};
}

INSTANTIATE_TEST_SUITE_P(Rados, DeviceConformance,
                         ::testing::Values(OnPool("coded"), OnPool("host0")),
                         BackendName);

}  // namespace
}  // namespace kvraid::testing
