add_library(kvraid_ycsb STATIC
  arguments.cc
  client.cc
  database_store.cc
  figures.cc
  generators.cc
  histogram.cc
  phase.cc
  properties.cc
  records.cc
  stateless_store.cc
  store.cc
  target.cc
  usage.cc
  workload.cc)
target_link_libraries(kvraid_ycsb PUBLIC kvraid_bench)

target_sources(kvraid-bench PRIVATE command.cc)
target_link_libraries(kvraid-bench PRIVATE kvraid_ycsb)
