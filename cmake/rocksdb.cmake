# Finds RocksDB, first under CMAKE_PREFIX_PATH, and sets:
#
#   kvraid_rocksdb           a target with its headers and any shared library
#   ROCKSDB_SHARED           its shared library, if it has one
#   ROCKSDB_STATIC           its static library, if it has one
#   ROCKSDB_STATIC_NEEDS     the libraries that the static one may call
#   ROCKSDB_SERIES           its version, as in 7.8

find_path(ROCKSDB_INCLUDE_DIR rocksdb/db.h REQUIRED)
# Libraries from anywhere else might not go with these headers.
set(beside_headers HINTS ${ROCKSDB_INCLUDE_DIR}/.. NO_DEFAULT_PATH
    PATH_SUFFIXES lib/${CMAKE_LIBRARY_ARCHITECTURE} lib lib64 .)
if(NOT KVRAID_AS_PLUGIN)
  find_library(ROCKSDB_SHARED librocksdb.so ${beside_headers})
  find_library(ROCKSDB_STATIC librocksdb.a ${beside_headers})
endif()

file(READ ${ROCKSDB_INCLUDE_DIR}/rocksdb/version.h version)
string(REGEX MATCH "ROCKSDB_MAJOR ([0-9]+).*#define ROCKSDB_MINOR ([0-9]+)" _ "${version}")
set(ROCKSDB_SERIES ${CMAKE_MATCH_1}.${CMAKE_MATCH_2})
if(ROCKSDB_SERIES VERSION_LESS 7.8 OR ROCKSDB_SERIES VERSION_GREATER 11.8)
  message(FATAL_ERROR "KVRAID needs RocksDB 7.8 to 11.8, "
                      "and ${ROCKSDB_INCLUDE_DIR} has ${ROCKSDB_SERIES}")
endif()
message(STATUS "Found RocksDB ${ROCKSDB_SERIES}: ${ROCKSDB_SHARED} ${ROCKSDB_STATIC}")

add_library(kvraid_rocksdb INTERFACE)
target_include_directories(kvraid_rocksdb SYSTEM INTERFACE ${ROCKSDB_INCLUDE_DIR})
if(KVRAID_AS_PLUGIN)
  return()
elseif(ROCKSDB_SHARED)
  target_link_libraries(kvraid_rocksdb INTERFACE ${ROCKSDB_SHARED})
  set(library --dynamic ${ROCKSDB_SHARED})
elseif(ROCKSDB_STATIC)
  set(library ${ROCKSDB_STATIC})
else()
  message(FATAL_ERROR "There is no librocksdb beside ${ROCKSDB_INCLUDE_DIR}")
endif()

# Its release builds have no RTTI, which a subclass that has it would need.
execute_process(COMMAND ${CMAKE_NM} --defined-only ${library}
                OUTPUT_VARIABLE symbols ERROR_QUIET COMMAND_ERROR_IS_FATAL ANY)
if(NOT symbols MATCHES "_ZTIN7rocksdb2DBE")
  add_compile_options(-fno-rtti)
endif()

foreach(name snappy z bz2 lz4 zstd)
  find_library(ROCKSDB_NEEDS_${name} ${name})
  if(ROCKSDB_NEEDS_${name})
    list(APPEND ROCKSDB_STATIC_NEEDS ${name})
  endif()
endforeach()
