kvraid_test(bench_test
  amplification_test.cc
  small_write_test.cc
  LIBRARIES kvraid_bench kvraid_hooks)
add_test(NAME AmplificationCommandPrintsJson
  COMMAND kvraid-bench amplification --scheme replication --data 8 --parity 3
          --key-size 16 --value-size 1K --records 100 --json)
set_tests_properties(AmplificationCommandPrintsJson PROPERTIES
  PASS_REGULAR_EXPRESSION "\"value_size\": 1024,.*\"ios_per_update\": 4.0,")

add_test(NAME CatalogCommandGoesThroughEveryStep
  COMMAND kvraid-bench catalog --size 4G --moved 50 --seconds 0)

kvraid_test(ycsb_test
  ycsb_generators_test.cc
  ycsb_phase_test.cc
  ycsb_properties_test.cc
  LIBRARIES kvraid_ycsb kvraid_hooks)

foreach(name compare_test db_bench_configs_test ycsb_command_test)
  kvraid_program_test(${name})
endforeach()
