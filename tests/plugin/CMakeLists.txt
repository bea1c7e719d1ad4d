kvraid_test(plugin_test
  admin/repair_test.cc
  db/api_test.cc
  db/differential_test.cc
  db/numbers_test.cc
  db/secondary_test.cc
  db/twin_test.cc
  transactions/transaction_differential_test.cc
  transactions/transaction_test.cc
  LIBRARIES kvraid_hooks kvraid_test_array nlohmann_json::nlohmann_json)

kvraid_program_tests(
  admin/copies_test.py
  cli/second_day_test.py
  db/rocksdb_methods_test.py
  share/readers_test.py)

kvraid_test(command_test cli/command_test.cc env/process_test.cc
  LIBRARIES nlohmann_json::nlohmann_json)
target_compile_definitions(command_test PRIVATE
  KVRAID_COMMAND="$<TARGET_FILE:kvraid_command>"
  KVRAID_ENDING_PROGRAM="$<TARGET_FILE:ending_program>"
  KVRAID_PLAIN_PROGRAM="$<TARGET_FILE:plain_program>")
add_dependencies(command_test kvraid_command ending_program plain_program)
