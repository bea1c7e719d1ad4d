# RocksDB programs that the tests run, and that know nothing of KVRAID.

foreach(program plain_program ending_program puppet_program)
  add_executable(${program} ${program}.cc)
  target_link_libraries(${program} PRIVATE kvraid_rocksdb)
  target_include_directories(${program} PRIVATE ${PROJECT_SOURCE_DIR})
  set_target_properties(${program} PROPERTIES
    RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests/bin)
endforeach()

# Two programs that the preload library cannot reach.
foreach(program own_rocksdb_program static_program)
  add_executable(${program} unreachable_program.cc)
  set_target_properties(${program} PROPERTIES
    RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests/bin)
endforeach()
if(NOT KVRAID_SANITIZE)
  target_link_options(static_program PRIVATE -static)
endif()
