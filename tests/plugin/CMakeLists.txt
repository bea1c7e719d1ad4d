kvraid_test(plugin_test
  api_test.cc
  compression_test.cc
  copies_test.cc
  differential_test.cc
  failure_test.cc
  gc_closed_test.cc
  gc_invisible_test.cc
  gc_pins_test.cc
  gc_recovery_test.cc
  gc_stress_test.cc
  gc_test.cc
  indexed_gets_test.cc
  kept_wals_test.cc
  labels_test.cc
  numbers_test.cc
  power_loss_test.cc
  repair_test.cc
  reshape_test.cc
  room_test.cc
  secondary_test.cc
  separation_test.cc
  transaction_differential_test.cc
  transaction_test.cc
  twin_test.cc
  unreadable_test.cc
  updates_test.cc
  LIBRARIES kvraid_hooks kvraid_test_array kvraid_texts nlohmann_json::nlohmann_json)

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

foreach(name copies_test growth_test host_tools_test multihost_test
        readers_test rocksdb_methods_test second_day_test)
  kvraid_program_test(${name})
endforeach()

kvraid_test(command_test command_test.cc process_test.cc
  LIBRARIES nlohmann_json::nlohmann_json)
target_compile_definitions(command_test PRIVATE
  KVRAID_COMMAND="$<TARGET_FILE:kvraid_command>"
  KVRAID_ENDING_PROGRAM="$<TARGET_FILE:ending_program>"
  KVRAID_PLAIN_PROGRAM="$<TARGET_FILE:plain_program>")
add_dependencies(command_test kvraid_command ending_program plain_program)
