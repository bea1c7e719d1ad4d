kvraid_test(devices_test
  block_device_test.cc
  conformance.cc
  conformance_test.cc
  nvme_device_test.cc
  LIBRARIES kvraid_devices)
add_test(NAME DevicesWithoutIoUring COMMAND devices_test --gtest_filter=*File*)
set_tests_properties(DevicesWithoutIoUring PROPERTIES
  ENVIRONMENT KVRAID_NO_IO_URING=1)
add_test(NAME NvmeWithoutIoUring COMMAND devices_test --gtest_filter=Nvme.*)
set_tests_properties(NvmeWithoutIoUring PROPERTIES
  ENVIRONMENT KVRAID_NO_IO_URING=1)
