kvraid_test(bench_test
  amplification_test.cc
  small_write_test.cc
  LIBRARIES kvraid_bench kvraid_hooks)
add_test(NAME AmplificationCommandPrintsJson
  COMMAND kvraid-bench amplification --scheme replication --data 8 --parity 3
          --key-size 16 --value-size 1K --records 100 --json)
set_tests_properties(AmplificationCommandPrintsJson PROPERTIES
  PASS_REGULAR_EXPRESSION "\"value_size\": 1024,.*\"ios_per_update\": 4.0,")

kvraid_test(ycsb_test
  ycsb_generators_test.cc
  ycsb_phase_test.cc
  ycsb_properties_test.cc
  LIBRARIES kvraid_ycsb kvraid_hooks)

# These drive whole programs.
find_package(Python3 3.10 REQUIRED COMPONENTS Interpreter)
foreach(name compare_test db_bench_configs_test ycsb_command_test)
  add_test(NAME ${name}
    COMMAND Python3::Interpreter -B ${CMAKE_CURRENT_SOURCE_DIR}/${name}.py)
  set_tests_properties(${name} PROPERTIES TIMEOUT 900 ENVIRONMENT
    "PYTHONPATH=${PROJECT_SOURCE_DIR}/bench/compare;KVRAID_BIN=${CMAKE_RUNTIME_OUTPUT_DIRECTORY}")
endforeach()
