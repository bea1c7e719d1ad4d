kvraid_test(plugin_test
  api_test.cc
  copies_test.cc
  differential_test.cc
  failure_test.cc
  gc_stress_test.cc
  gc_test.cc
  power_loss_test.cc
  repair_test.cc
  LIBRARIES kvraid_hooks kvraid_test_array nlohmann_json::nlohmann_json)

add_executable(plain_program plain_program.cc)
target_link_libraries(plain_program PRIVATE PkgConfig::ROCKSDB)
set_target_properties(plain_program PROPERTIES
  RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests/bin)

kvraid_test(command_test command_test.cc LIBRARIES nlohmann_json::nlohmann_json)
target_compile_definitions(command_test PRIVATE
  KVRAID_COMMAND="$<TARGET_FILE:kvraid_command>"
  KVRAID_PLAIN_PROGRAM="$<TARGET_FILE:plain_program>")
add_dependencies(command_test kvraid_command plain_program)
