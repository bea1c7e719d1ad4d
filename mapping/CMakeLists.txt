add_library(kvraid_mapping STATIC
  callbacks.cc
  copy_parts.cc
  database_directory.cc
  edits.cc
  families.cc
  fs/array_file_system.cc
  fs/array_files.cc
  fs/array_logger.cc
  fs/event_relay.cc
  fs/mount.cc
  fs/page_cache.cc
  fs/value_file.cc
  mapping.cc
  memory_index.cc
  mover.cc
  stored_value.cc
  table_sizes.cc
  tree.cc
  value_cache.cc
  value_files.cc
  value_iterator.cc
  values.cc)
target_link_libraries(kvraid_mapping
  PUBLIC kvraid_array
  PRIVATE PkgConfig::SNAPPY)
