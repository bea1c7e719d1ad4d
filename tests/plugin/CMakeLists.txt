kvraid_test(plugin_test
  differential_test.cc
  failure_test.cc
  gc_test.cc
  power_loss_test.cc
  LIBRARIES kvraid_hooks kvraid_test_array)
