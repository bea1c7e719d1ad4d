cmake_minimum_required(VERSION 3.22)
project(outside LANGUAGES C CXX)
set(CMAKE_CXX_STANDARD 17)

find_package(kvraid REQUIRED)
add_executable(outside ../known_database.cc)
target_link_libraries(outside PRIVATE kvraid::kvraid)

add_executable(outside_static ../c_api_program.c)
target_link_libraries(outside_static PRIVATE kvraid::static)
