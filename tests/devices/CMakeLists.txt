kvraid_test(devices_test
  base/process_life_test.cc
  block/block_device_test.cc
  conformance.cc
  conformance_test.cc
  guest_test.cc
  nvme/nvme_device_test.cc
  LIBRARIES kvraid_devices)
add_test(NAME DevicesWithoutIoUring COMMAND devices_test --gtest_filter=*File*)
set_tests_properties(DevicesWithoutIoUring PROPERTIES
  ENVIRONMENT KVRAID_NO_IO_URING=1)
add_test(NAME NvmeWithoutIoUring COMMAND devices_test --gtest_filter=Nvme.*:NvmeRetries.*)
set_tests_properties(NvmeWithoutIoUring PROPERTIES
  ENVIRONMENT KVRAID_NO_IO_URING=1)

kvraid_test(errno_test errno_test.cc faulty_calls.cc LIBRARIES kvraid_devices)
foreach(call fallocate fcntl fdatasync flock fstat fsync io_uring_submit
        io_uring_submit_and_wait io_uring_submit_and_wait_timeout ioctl lseek
        open pread pwritev2 stat)
  target_link_options(errno_test PRIVATE LINKER:--wrap=${call})
endforeach()
add_test(NAME ErrnoWithoutIoUring COMMAND errno_test)
set_tests_properties(ErrnoWithoutIoUring PROPERTIES
  ENVIRONMENT KVRAID_NO_IO_URING=1)
