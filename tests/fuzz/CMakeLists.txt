add_library(kvraid_parsers STATIC
  devices_parsers.cc
  kvraid_parsers.cc
  mapping_parsers.cc
  parsers.cc)
target_link_libraries(kvraid_parsers PUBLIC kvraid_mapping)
kvraid_test(parsers_test parsers_test.cc LIBRARIES kvraid_parsers)

if(CMAKE_CXX_COMPILER_ID STREQUAL Clang)
  add_executable(kvraid-fuzzer EXCLUDE_FROM_ALL fuzzer.cc)
  target_link_libraries(kvraid-fuzzer PRIVATE kvraid_parsers)
  target_link_options(kvraid-fuzzer PRIVATE -fsanitize=fuzzer)
endif()
