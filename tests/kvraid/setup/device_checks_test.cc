#include "kvraid/setup/device_checks.h"

#include "devices/memory_device.h"
#include "tests/support/testing.h"

namespace kvraid::testing {
namespace {

TEST(CheckFit, NamesOnlyTheLimitThatADeviceLacks) {
  DeviceLimits common = MemoryDevice::DefaultLimits(kMinDeviceSize);
  common.unit_size = 4096;
  EXPECT_OK(CheckFit("/array", "/d", common, common));
  std::vector<DeviceLimits> devices(4, common);
  devices[0].max_key_size = 8;
  devices[1].max_value_size = 8192;
  devices[2].unit_size = 8192;
  devices[3].ranged_reads = false;
  const std::string needs[] = {"keys of 14 bytes", "values of 2.0 MiB",
                               "space in units of 4.0 KiB",
                               "reads at an offset"};
  for (size_t i = 0; i < devices.size(); ++i) {
    EXPECT_EQ(MessageOf(CheckFit("/array", "/d", devices[i], common)),
              "/d: incompatible: the array needs " + needs[i]);
  }
}

}  // namespace
}  // namespace kvraid::testing
