find_package(GTest REQUIRED)
find_package(Python3 3.10 REQUIRED COMPONENTS Interpreter)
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

# kvraid_program_tests(SCRIPTS...) runs Python scripts, which drive whole
# programs. Each is one test, with the name of its file.
function(kvraid_program_tests)
  set(path ${PROJECT_SOURCE_DIR}/bench/compare:${PROJECT_SOURCE_DIR}/tests/support)
  set(environment PYTHONPATH=${path} KVRAID_BIN=${CMAKE_RUNTIME_OUTPUT_DIRECTORY}
                  KVRAID_ROCKSDB_INCLUDE=${ROCKSDB_INCLUDE_DIR})
  foreach(script ${ARGN})
    get_filename_component(name ${script} NAME_WE)
    add_test(NAME ${name}
      COMMAND Python3::Interpreter -B ${CMAKE_CURRENT_SOURCE_DIR}/${script})
    set_tests_properties(${name} PROPERTIES TIMEOUT 900 ENVIRONMENT "${environment}")
  endforeach()
endfunction()

kvraid_program_tests(layers_test.py)

add_subdirectory(support)
add_subdirectory(programs)
add_subdirectory(devices)
add_subdirectory(kvraid)
add_subdirectory(mapping)
add_subdirectory(bench)
add_subdirectory(plugin)
add_subdirectory(simulator)
add_subdirectory(fuzz)
add_subdirectory(package)
add_subdirectory(ceph)
