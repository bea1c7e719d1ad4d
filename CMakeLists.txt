cmake_minimum_required(VERSION 3.22)
# RocksDB's build adds this directory for ROCKSDB_PLUGINS=kvraid.
if(PROJECT_NAME STREQUAL "rocksdb")
  include(cmake/as_plugin.cmake)
  return()
endif()
project(kvraid VERSION 0.1.0 LANGUAGES CXX
        DESCRIPTION "RocksDB on an erasure-coded array of drives")

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
# RocksDB's inline code must agree with Debian's library, which keeps its
# assertions, so NDEBUG stays undefined.
set(CMAKE_CXX_FLAGS_RELEASE "-O2 -g1")
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)
set(CMAKE_LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib)

option(BUILD_TESTING "Build the tests" ON)
option(KVRAID_AS_PLUGIN "Build for a RocksDB that has only its headers so far" OFF)
option(KVRAID_WERROR "Treat warnings as errors" OFF)
set(KVRAID_SANITIZE "" CACHE STRING "Sanitizers, as for -fsanitize=")

# g++ 12 reports overlapping copies in std::string that cannot happen.
add_compile_options(-Wall -Wextra -Wno-missing-field-initializers
                    $<$<CXX_COMPILER_ID:GNU>:-Wno-restrict>
                    $<$<CXX_COMPILER_ID:Clang>:-Wthread-safety>
                    $<$<BOOL:${KVRAID_WERROR}>:-Werror>)
if(KVRAID_SANITIZE)
  add_compile_options(-fsanitize=${KVRAID_SANITIZE} -fno-sanitize-recover=all -O1)
  add_link_options(-fsanitize=${KVRAID_SANITIZE})
endif()

find_package(Threads REQUIRED)
find_package(PkgConfig REQUIRED)
include(cmake/rocksdb.cmake)
pkg_check_modules(ISAL REQUIRED IMPORTED_TARGET libisal)
pkg_check_modules(URING REQUIRED IMPORTED_TARGET liburing)
pkg_check_modules(BLKID REQUIRED IMPORTED_TARGET blkid)
pkg_check_modules(CODECS REQUIRED IMPORTED_TARGET snappy liblz4 libzstd)
find_package(absl REQUIRED)
find_package(CLI11 REQUIRED)
find_package(nlohmann_json REQUIRED)

include(GNUInstallDirs)
file(RELATIVE_PATH libdir_from_bindir
     ${CMAKE_INSTALL_FULL_BINDIR} ${CMAKE_INSTALL_FULL_LIBDIR})

add_subdirectory(devices)
add_subdirectory(kvraid)
add_subdirectory(mapping)
add_subdirectory(plugin)

# With only a static RocksDB there are just the command and the static library.
if(ROCKSDB_SHARED)
  add_subdirectory(bench)
  if(BUILD_TESTING)
    enable_testing()
    add_subdirectory(tests)
  endif()
endif()
