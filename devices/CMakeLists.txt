add_library(kvraid_devices STATIC
  base/buffer.cc
  base/crc32c.cc
  base/file_descriptor.cc
  base/host_files.cc
  base/process_life.cc
  base/random_id.cc
  base/status.cc
  base/system_call.cc
  base/thread.cc
  batch.cc
  block/block_device.cc
  block/extent_allocator.cc
  block/file_medium.cc
  block/index_entry.cc
  block/index_log.cc
  block/index_page.cc
  block/index_recovery.cc
  block/medium.cc
  block/new_block_device.cc
  block/object.cc
  block/object_table.cc
  block/superblock.cc
  block/sync_area.cc
  blocking_pool.cc
  device.cc
  io_queue.cc
  memory_device.cc
  nvme/identify.cc
  nvme/key_list.cc
  nvme/new_nvme_device.cc
  nvme/nvme_device.cc
  nvme/port.cc
  nvme/protocol.cc
  nvme/stored_value.cc
  open_device.cc
  rados/connect.cc
  rados/rados_device.cc
  ring_pool.cc
  write_fence.cc)
target_include_directories(kvraid_devices PUBLIC ${PROJECT_SOURCE_DIR})
# Only containers that are all in headers.
target_include_directories(kvraid_devices SYSTEM PUBLIC
  $<TARGET_PROPERTY:absl::inlined_vector,INTERFACE_INCLUDE_DIRECTORIES>)
target_link_libraries(kvraid_devices
  PUBLIC kvraid_rocksdb Threads::Threads ${CMAKE_DL_LIBS}
  PRIVATE PkgConfig::BLKID PkgConfig::ISAL PkgConfig::URING)
if(KVRAID_SANITIZE)
  # Under a sanitizer the B-tree checks its iterators, and logs through this.
  target_link_libraries(kvraid_devices PUBLIC absl::raw_logging_internal)
endif()
set_source_files_properties(rados/connect.cc PROPERTIES
  COMPILE_DEFINITIONS KVRAID_LIBDIR_FROM_BINDIR="${libdir_from_bindir}")

# Only this module links librados, and it is loaded when a device needs it.
find_path(RADOS_INCLUDE_DIR rados/librados.h)
find_library(RADOS_LIBRARY rados)
if(RADOS_INCLUDE_DIR AND RADOS_LIBRARY)
  add_library(kvraid_rados MODULE rados/librados_module.cc)
  target_include_directories(kvraid_rados PRIVATE ${PROJECT_SOURCE_DIR})
  target_include_directories(kvraid_rados SYSTEM PRIVATE ${RADOS_INCLUDE_DIR})
  target_link_libraries(kvraid_rados PRIVATE ${RADOS_LIBRARY} Threads::Threads)
endif()
