cmake_minimum_required(VERSION 3.22)
project(outside LANGUAGES CXX)
set(CMAKE_CXX_STANDARD 17)

find_package(kvraid REQUIRED)
add_executable(outside ../known_database.cc)
target_link_libraries(outside PRIVATE kvraid::kvraid)
