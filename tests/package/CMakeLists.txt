add_executable(known_database known_database.cc)
target_link_libraries(known_database PRIVATE kvraid::kvraid)
set_target_properties(known_database PROPERTIES
  RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests/bin)

foreach(name demo_test docs_test install_test stored_test)
  kvraid_program_test(${name})
endforeach()
