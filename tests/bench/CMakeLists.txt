kvraid_test(bench_test
  amplification_test.cc
  small_write_test.cc
  LIBRARIES kvraid_bench)
