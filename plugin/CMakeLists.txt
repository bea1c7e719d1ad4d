include(GNUInstallDirs)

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
  db/guest_db.cc
  db/listeners.cc
  db/open.cc
  db/option_rules.cc
  db/packed_db.cc
  db/packed_db_files.cc
  db/packed_db_life.cc
  db/process.cc
  db/properties.cc
  db/room_to_open.cc
  db/unreadable_files.cc
  db/wal_directory.cc
  hooks/program_check.cc
  share/guest.cc
  share/guest_file_system.cc
  share/reading.cc
  share/socket.cc)
string(REGEX MATCH "^[0-9]+\\.[0-9]+" rocksdb_series ${ROCKSDB_VERSION})
set_source_files_properties(hooks/program_check.cc PROPERTIES
  COMPILE_DEFINITIONS KVRAID_ROCKSDB_SERIES="${rocksdb_series}")
target_include_directories(kvraid_plugin PUBLIC include)
target_link_libraries(kvraid_plugin
  PUBLIC kvraid_mapping ${CMAKE_DL_LIBS}
  PRIVATE nlohmann_json::nlohmann_json)

# These define functions of RocksDB's, so whatever has them must have all of
# them, visible. Our own programs link them in place of libkvraid.so.
add_library(kvraid_hooks OBJECT hooks/api.cc hooks/utilities.cc)
target_link_libraries(kvraid_hooks PUBLIC kvraid_plugin)

# The preload library is a whole copy. A library that it only depended on would
# come after RocksDB in the search for symbols.
add_library(kvraid SHARED)
add_library(kvraid_preload SHARED hooks/preload.cc hooks/preload_check.cc)
add_library(kvraid::kvraid ALIAS kvraid)
set_target_properties(kvraid_hooks kvraid_preload PROPERTIES CXX_VISIBILITY_PRESET default)
foreach(library kvraid kvraid_preload)
  target_link_libraries(${library} PRIVATE kvraid_hooks)
  # Its threads and exit handler outlive a dlclose().
  target_link_options(${library} PRIVATE
    LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/exports.map LINKER:-z,nodelete)
  set_target_properties(${library} PROPERTIES
    VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR}
    LINK_DEPENDS ${CMAKE_CURRENT_SOURCE_DIR}/exports.map)
endforeach()
target_include_directories(kvraid INTERFACE
  $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>)
# After this library, so that ours are the definitions that are found.
target_link_libraries(kvraid INTERFACE ${ROCKSDB_LINK_LIBRARIES})
target_compile_features(kvraid INTERFACE cxx_std_17)

add_executable(kvraid_command
  cli/commands.cc
  cli/database_commands.cc
  cli/file_commands.cc
  cli/main.cc
  cli/metrics.cc
  cli/monitor.cc
  cli/plan_command.cc
  cli/run.cc
  cli/setup_commands.cc
  cli/status_output.cc
  cli/terminal.cc)
target_link_libraries(kvraid_command PRIVATE kvraid_hooks CLI11::CLI11
                      nlohmann_json::nlohmann_json)
file(RELATIVE_PATH libdir_from_bindir
     ${CMAKE_INSTALL_FULL_BINDIR} ${CMAKE_INSTALL_FULL_LIBDIR})
target_compile_definitions(kvraid_command PRIVATE
  KVRAID_VERSION="${PROJECT_VERSION}"
  KVRAID_LIBDIR_FROM_BINDIR="${libdir_from_bindir}")
# It only parses and prints, and its libraries are slow to optimise.
target_compile_options(kvraid_command PRIVATE -O0)
set_target_properties(kvraid_command PROPERTIES OUTPUT_NAME kvraid)
add_dependencies(kvraid_command kvraid_preload)

add_subdirectory(package)
