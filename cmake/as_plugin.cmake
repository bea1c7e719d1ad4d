# Sets what RocksDB's CMake asks of a plugin. KVRAID needs other flags than
# RocksDB's, so it is built apart, as RocksDB is configured.

set(build ${CMAKE_CURRENT_BINARY_DIR}/build)
set(rtti "")
string(TOUPPER "${CMAKE_BUILD_TYPE}" type)
if("${CMAKE_CXX_FLAGS} ${CMAKE_CXX_FLAGS_${type}}" MATCHES "-fno-rtti")
  set(rtti -fno-rtti)
endif()
cmake_host_system_information(RESULT cores QUERY NUMBER_OF_LOGICAL_CORES)
execute_process(
  COMMAND ${CMAKE_COMMAND} -S ${CMAKE_CURRENT_SOURCE_DIR} -B ${build} -DKVRAID_AS_PLUGIN=ON
          -DROCKSDB_INCLUDE_DIR=${PROJECT_SOURCE_DIR}/include
          -DCMAKE_CXX_COMPILER=${CMAKE_CXX_COMPILER} -DCMAKE_CXX_FLAGS=${rtti}
  COMMAND_ERROR_IS_FATAL ANY)
execute_process(COMMAND ${CMAKE_COMMAND} --build ${build} --parallel ${cores} --target kvraid_object
                COMMAND_ERROR_IS_FATAL ANY)

set(wrap -Wl,@${build}/static/kvraid-static.flags)
# kvraid_SOURCES could only name files in this directory.
set(SOURCES ${SOURCES} ${build}/static/kvraid.o PARENT_SCOPE)
set(kvraid_HEADERS plugin/include/kvraid/kvraid.h PARENT_SCOPE)
set(kvraid_LIBS ${wrap} -lisal -luring -lblkid -lsnappy -llz4 -lzstd -ldl PARENT_SCOPE)
set(kvraid_CMAKE_EXE_LINKER_FLAGS ${wrap} PARENT_SCOPE)
