add_library(kvraid_stateless STATIC
  config.cc
  device_set.cc
  journal.cc
  key_locks.cc
  kvmd.cc
  label.cc
  layout.cc
  metadata_clones.cc
  object.cc
  pack_queue.cc
  packing.cc
  replication.cc
  scrub.cc
  shards.cc
  splitting.cc
  stripe.cc
  stripe_finder.cc
  transaction.cc
  values.cc
  workers.cc)
target_link_libraries(kvraid_stateless PUBLIC kvraid_array)
