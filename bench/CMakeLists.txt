add_library(kvraid_texts STATIC texts.cc)
target_include_directories(kvraid_texts PUBLIC ${PROJECT_SOURCE_DIR})

add_library(kvraid_bench STATIC
  amplification.cc
  array_scheme.cc
  scheme.cc
  small_write.cc
  stateless_schemes.cc
  synthetic_array.cc)
target_link_libraries(kvraid_bench PUBLIC kvraid_stateless kvraid_plugin kvraid_texts)

add_executable(kvraid-bench
  amplification_command.cc
  catalog_command.cc
  main.cc)
target_link_libraries(kvraid-bench
  PRIVATE kvraid_bench kvraid_hooks CLI11::CLI11 nlohmann_json::nlohmann_json)
# It only parses and prints, and its libraries are slow to optimise.
target_compile_options(kvraid-bench PRIVATE -O0)

add_subdirectory(ycsb)
