find_package(GTest REQUIRED)
include(GoogleTest)

# Tests are compiled for a quick build; the code under test is optimised.
add_compile_options(-O0)

# kvraid_test(NAME SOURCES... [LIBRARIES ...]) makes a program whose tests
# CTest runs one by one.
function(kvraid_test name)
  cmake_parse_arguments(ARG "" "" "LIBRARIES" ${ARGN})
  add_executable(${name} ${ARG_UNPARSED_ARGUMENTS})
  target_link_libraries(${name} PRIVATE ${ARG_LIBRARIES} kvraid_test_support
                        GTest::gtest_main)
  set_target_properties(${name} PROPERTIES
    RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests/bin)
  gtest_discover_tests(${name} DISCOVERY_MODE PRE_TEST DISCOVERY_TIMEOUT 60
                       NO_PRETTY_VALUES PROPERTIES TIMEOUT 900)
endfunction()

add_subdirectory(support)
add_subdirectory(devices)
add_subdirectory(kvraid)
add_subdirectory(stateless)
add_subdirectory(bench)
add_subdirectory(plugin)
