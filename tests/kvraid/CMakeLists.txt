kvraid_test(array_test
  erasure/erasure_code_test.cc
  erasure/plan_test.cc
  gc/collector_test.cc
  gc/gc_stress_test.cc
  gc/gc_test.cc
  gc/liveness_scan_test.cc
  groups/group_store_test.cc
  groups/unreadable_test.cc
  host/host_directory_test.cc
  log/committer_test.cc
  log/cow_map_test.cc
  log/deletion_queue_test.cc
  log/power_loss_test.cc
  log/slot_space_test.cc
  log/staging_test.cc
  members/failure_test.cc
  members/label_test.cc
  members/labels_test.cc
  repair/rebuilder_test.cc
  repair/reshape_test.cc
  settings/options_test.cc
  setup/create_test.cc
  setup/device_checks_test.cc
  store/value_store_test.cc
  store/volume_test.cc
  stress_test.cc
  LIBRARIES kvraid_hooks kvraid_test_array nlohmann_json::nlohmann_json)

kvraid_program_tests(members/multihost_test.py repair/growth_test.py)

add_subdirectory(stateless)
