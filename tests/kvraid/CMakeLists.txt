kvraid_test(array_test
  cow_map_test.cc
  erasure_code_test.cc
  plan_test.cc
  options_test.cc
  slot_space_test.cc
  staging_test.cc
  stress_test.cc
  LIBRARIES kvraid_hooks kvraid_test_array)
