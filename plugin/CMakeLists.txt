add_library(kvraid_plugin STATIC
  admin/control.cc
  admin/copy.cc
  admin/databases.cc
  admin/directories.cc
  admin/host_draft.cc
  admin/offline_db.cc
  admin/operations.cc
  admin/repair.cc
  admin/status.cc
  admin/transfer.cc
  db/compaction_methods.cc
  db/family_methods.cc
  db/get_methods.cc
  db/ingestion_methods.cc
  db/iterator_methods.cc
  db/listeners.cc
  db/live_file_methods.cc
  db/multi_family_iterator.cc
  db/option_rules.cc
  db/packed_db.cc
  db/properties.cc
  db/property_methods.cc
  db/tree_options.cc
  db/write_methods.cc
  env/env_probe.cc
  env/follower.cc
  env/guest_db.cc
  env/process.cc
  hooks/program_check.cc
  open/open.cc
  open/room_to_open.cc
  open/unreadable_files.cc
  open/wal_directory.cc
  share/guest.cc
  share/guest_file_system.cc
  share/reading.cc
  share/socket.cc
  transactions/packed_transaction.cc
  transactions/transaction_dbs.cc)
set_source_files_properties(hooks/program_check.cc PROPERTIES
  COMPILE_DEFINITIONS KVRAID_ROCKSDB_SERIES="${ROCKSDB_SERIES}")
target_include_directories(kvraid_plugin PUBLIC include)
target_link_libraries(kvraid_plugin
  PUBLIC kvraid_mapping ${CMAKE_DL_LIBS}
  PRIVATE nlohmann_json::nlohmann_json)

add_subdirectory(hooks)

add_executable(kvraid_command
  cli/commands.cc
  cli/database_commands.cc
  cli/file_commands.cc
  cli/last_status.cc
  cli/main.cc
  cli/metrics.cc
  cli/monitor.cc
  cli/plan_command.cc
  cli/run.cc
  cli/setup_commands.cc
  cli/status_output.cc
  cli/terminal.cc)
target_link_libraries(kvraid_command PRIVATE CLI11::CLI11 nlohmann_json::nlohmann_json)
if(ROCKSDB_SHARED)
  target_link_libraries(kvraid_command PRIVATE kvraid_hooks)
  add_dependencies(kvraid_command kvraid_preload)
else()
  target_include_directories(kvraid_command PRIVATE ${PROJECT_SOURCE_DIR})
  target_link_libraries(kvraid_command PRIVATE kvraid_static)
endif()
target_compile_definitions(kvraid_command PRIVATE
  KVRAID_VERSION="${PROJECT_VERSION}"
  KVRAID_LIBDIR_FROM_BINDIR="${libdir_from_bindir}")
# It only parses and prints, and its libraries are slow to optimise.
target_compile_options(kvraid_command PRIVATE -O0)
set_target_properties(kvraid_command PROPERTIES OUTPUT_NAME kvraid
                      INSTALL_RPATH_USE_LINK_PATH ON)

if(NOT KVRAID_AS_PLUGIN)
  add_subdirectory(package)
endif()
