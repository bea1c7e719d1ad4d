kvraid_test(bench_test
  amplification/amplification_test.cc
  amplification/small_write_test.cc
  LIBRARIES kvraid_amplification kvraid_hooks)
add_test(NAME AmplificationCommandPrintsJson
  COMMAND kvraid-bench amplification --scheme replication --data 8 --parity 3
          --key-size 16 --value-size 1K --records 100 --json)
set_tests_properties(AmplificationCommandPrintsJson PROPERTIES
  PASS_REGULAR_EXPRESSION "\"value_size\": 1024,.*\"ios_per_update\": 4.0,")

add_test(NAME CatalogCommandGoesThroughEveryStep
  COMMAND kvraid-bench catalog --size 4G --moved 50 --seconds 0)

kvraid_test(ycsb_test
  ycsb/generators_test.cc
  ycsb/phase_test.cc
  ycsb/properties_test.cc
  LIBRARIES kvraid_ycsb kvraid_hooks)

kvraid_program_tests(
  compare/compare_test.py
  db_bench_configs_test.py
  ycsb/ycsb_command_test.py)
