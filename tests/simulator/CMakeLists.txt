kvraid_test(simulator_test
  application.cc
  copies.cc
  drills.cc
  drives.cc
  life.cc
  model.cc
  simulator.cc
  simulator_test.cc
  tally.cc
  transactions.cc
  LIBRARIES kvraid_hooks kvraid_test_array)
set_source_files_properties(drives.cc model.cc PROPERTIES COMPILE_OPTIONS -O2)
