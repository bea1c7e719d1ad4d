# These need a cluster, so `./dev test-ceph` runs them, and CTest does not.
add_executable(rados_device_test EXCLUDE_FROM_ALL
  ../devices/conformance.cc rados_device_test.cc)
target_link_libraries(rados_device_test PRIVATE
  kvraid_devices kvraid_test_support GTest::gtest_main)
if(TARGET kvraid_rados)
  add_custom_target(ceph_tests DEPENDS rados_device_test kvraid_rados
    kvraid_command kvraid_preload puppet_program kvraid-bench)
endif()
