add_library(kvraid_mapping STATIC
  admission.cc
  adoption.cc
  btree_memtable.cc
  callbacks/compaction_filter.cc
  callbacks/merge_operator.cc
  callbacks/properties_collectors.cc
  compression/codec.cc
  compression/dictionary.cc
  compression/family_compressor.cc
  copy_cuts.cc
  copy_parts.cc
  counters.cc
  dangling_keys.cc
  database_directory.cc
  edits.cc
  families.cc
  fs/array_file_system.cc
  fs/array_files.cc
  fs/array_logger.cc
  fs/event_relay.cc
  fs/file_claim.cc
  fs/hidden_directories.cc
  fs/host_mirror.cc
  fs/housekeeper.cc
  fs/kept_values.cc
  fs/mount.cc
  fs/page_cache.cc
  fs/placeholder.cc
  fs/replay_watch.cc
  fs/snapshots.cc
  fs/value_file.cc
  fs/value_listings.cc
  fs/other_directories.cc
  gc/databases.cc
  gc/directory_image.cc
  gc/image_census.cc
  gc/logged_values.cc
  gc/raw_census.cc
  gc/rocksdb_logs.cc
  gc/scan.cc
  gc/wal_replay.cc
  ingestion.cc
  liveness.cc
  mapping.cc
  memory_index.cc
  merged_values.cc
  prepared.cc
  space_quota.cc
  stored_value.cc
  synced_writes.cc
  table_sizes.cc
  tree.cc
  turnstile.cc
  update_iterator.cc
  value_cache.cc
  value_files.cc
  value_iterator.cc
  values.cc
  views.cc
  writer.cc)
target_link_libraries(kvraid_mapping
  PUBLIC kvraid_array
  PRIVATE PkgConfig::CODECS)
# The B-tree's debug checks compare each item with itself, which reads the
# item's entry.
set_source_files_properties(btree_memtable.cc PROPERTIES COMPILE_DEFINITIONS NDEBUG)
