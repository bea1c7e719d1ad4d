add_library(kvraid_amplification STATIC
  amplification/amplification.cc
  amplification/array_scheme.cc
  amplification/new_scheme.cc
  amplification/small_write.cc
  amplification/stateless_schemes.cc)
target_link_libraries(kvraid_amplification PUBLIC kvraid_stateless kvraid_plugin)

# The tests of compression use these too.
add_library(kvraid_texts STATIC ycsb/texts.cc)
target_include_directories(kvraid_texts PUBLIC ${PROJECT_SOURCE_DIR})

add_library(kvraid_ycsb STATIC
  ycsb/arguments.cc
  ycsb/client.cc
  ycsb/database_store.cc
  ycsb/figures.cc
  ycsb/generators.cc
  ycsb/histogram.cc
  ycsb/phase.cc
  ycsb/properties.cc
  ycsb/records.cc
  ycsb/stateless_store.cc
  ycsb/store.cc
  ycsb/target.cc
  ycsb/usage.cc
  ycsb/workload.cc)
target_link_libraries(kvraid_ycsb PUBLIC kvraid_amplification kvraid_texts)

add_library(kvraid_catalog STATIC catalog/synthetic_array.cc)
target_link_libraries(kvraid_catalog PUBLIC kvraid_plugin)

add_executable(kvraid-bench
  cli/amplification_command.cc
  cli/catalog_command.cc
  cli/main.cc
  cli/ycsb_command.cc)
target_link_libraries(kvraid-bench PRIVATE
  kvraid_catalog kvraid_ycsb kvraid_hooks CLI11::CLI11 nlohmann_json::nlohmann_json)
# It only parses and prints, and its libraries are slow to optimise.
target_compile_options(kvraid-bench PRIVATE -O0)
