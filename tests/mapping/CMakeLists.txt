kvraid_test(mapping_test
  backup/copies_test.cc
  backup/kept_wals_test.cc
  callbacks/compaction_filter_test.cc
  callbacks/merged_values_test.cc
  compression/compression_test.cc
  gc/closed_databases_test.cc
  gc/invisible_moves_test.cc
  gc/liveness_test.cc
  gc/pinned_states_test.cc
  gc/unmergeable_test.cc
  index/fingerprint_index_test.cc
  index/indexed_gets_test.cc
  read/updates_test.cc
  tree/entry_tree_test.cc
  write/admission_test.cc
  write/separation_test.cc
  LIBRARIES kvraid_hooks kvraid_test_array kvraid_texts nlohmann_json::nlohmann_json)

kvraid_program_tests(mount/host_tools_test.py)
