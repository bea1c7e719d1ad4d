kvraid_test(stateless_test
  failure_test.cc
  kvmd_test.cc
  unreadable_test.cc
  LIBRARIES kvraid_stateless)
