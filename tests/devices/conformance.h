// The tests that every back end passes. Instantiate DeviceConformance with a
// Backend to run them. They leave out what each back end has its own way to
// bring about, and so must test itself: crashes, damage, locking, and the
// statuses of opening and preparing.

#ifndef KVRAID_TESTS_DEVICES_CONFORMANCE_H_
#define KVRAID_TESTS_DEVICES_CONFORMANCE_H_

#include <functional>
#include <memory>
#include <string>

#include "tests/support/testing.h"

namespace kvraid::testing {

// Opens the same device each time. The previous one has been released.
using DeviceOpener = std::function<Status(std::shared_ptr<Device>*)>;

struct Backend {
  std::string name;
  // Makes an empty device of about 64 MiB.
  std::function<DeviceOpener(const TempDirectory&)> make;
};

std::string BackendName(const ::testing::TestParamInfo<Backend>& info);

class DeviceConformance : public ::testing::TestWithParam<Backend> {
 protected:
  void SetUp() override;
  void Reopen();

  TempDirectory directory_;
  DeviceOpener open_;
  std::shared_ptr<Device> device_;
};

}  // namespace kvraid::testing

#endif  // KVRAID_TESTS_DEVICES_CONFORMANCE_H_
