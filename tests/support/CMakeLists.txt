add_library(kvraid_test_support STATIC
  faulty_device.cc
  nvme_controller.cc
  nvme_drive.cc
  power_loss.cc
  shell.cc
  testing.cc)
target_compile_options(kvraid_test_support PRIVATE -O2)
target_link_libraries(kvraid_test_support PUBLIC kvraid_devices GTest::gtest)

add_library(kvraid_test_array STATIC test_array.cc)
target_link_libraries(kvraid_test_array PUBLIC kvraid_test_support kvraid_plugin)
