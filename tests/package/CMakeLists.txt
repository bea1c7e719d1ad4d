add_executable(known_database known_database.cc)
target_link_libraries(known_database PRIVATE kvraid::kvraid)
add_executable(known_texts known_texts.cc)
target_link_libraries(known_texts PRIVATE kvraid::kvraid)
add_executable(known_copies known_copies.cc known_copies_main.cc)
target_link_libraries(known_copies PRIVATE kvraid::kvraid)
target_include_directories(known_copies PRIVATE ${PROJECT_SOURCE_DIR})
set_target_properties(known_database known_texts known_copies PROPERTIES
  RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests/bin)

kvraid_test(upgrade_test upgrade_test.cc known_copies.cc
  LIBRARIES kvraid_hooks kvraid_test_array)
target_compile_definitions(upgrade_test PRIVATE
  KVRAID_STORED="${CMAKE_CURRENT_SOURCE_DIR}/stored")

kvraid_program_tests(demo_test.py docs_test.py install_test.py manual_test.py
                     stored_test.py)
