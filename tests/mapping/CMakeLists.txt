kvraid_test(mapping_test
  entry_tree_test.cc
  fingerprint_index_test.cc
  LIBRARIES kvraid_mapping)
