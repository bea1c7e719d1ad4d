# The libraries that programs link or preload, one for each way of linking.

# These define functions of RocksDB's, so whatever has them must have all of
# them, visible.
add_library(kvraid_common_hooks OBJECT
  api.cc batch_with_index.cc transactions.cc utilities.cc)
add_library(kvraid_open_hooks OBJECT open.cc)
foreach(hooks kvraid_common_hooks kvraid_open_hooks)
  target_link_libraries(${hooks} PUBLIC kvraid_plugin)
  set_target_properties(${hooks} PROPERTIES CXX_VISIBILITY_PRESET default)
endforeach()

# kvraid_offer(TARGET) gives a library what its users compile with.
function(kvraid_offer target)
  target_include_directories(${target} INTERFACE
    $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/plugin/include>)
  target_include_directories(${target} SYSTEM INTERFACE ${ROCKSDB_INCLUDE_DIR})
  if(ROCKSDB_SERIES VERSION_LESS 10.7)
    target_compile_features(${target} INTERFACE cxx_std_17)
  else()
    target_compile_features(${target} INTERFACE cxx_std_20)
  endif()
endfunction()

if(ROCKSDB_SHARED)
  # Our own programs link this in place of libkvraid.so.
  add_library(kvraid_hooks OBJECT original_shared.cc)
  target_sources(kvraid_hooks INTERFACE $<TARGET_OBJECTS:kvraid_common_hooks>)
  target_link_libraries(kvraid_hooks PUBLIC kvraid_plugin)
  set_target_properties(kvraid_hooks PROPERTIES CXX_VISIBILITY_PRESET default)

  # The preload library is a whole copy. A library that it only depended on
  # would come after RocksDB in the search for symbols.
  add_library(kvraid SHARED)
  add_library(kvraid_preload SHARED
    ldb.cc preload_check.cc $<TARGET_OBJECTS:kvraid_open_hooks>)
  add_library(kvraid::kvraid ALIAS kvraid)
  set_target_properties(kvraid_preload PROPERTIES CXX_VISIBILITY_PRESET default)
  foreach(library kvraid kvraid_preload)
    target_link_libraries(${library} PRIVATE kvraid_hooks)
    # Its threads and exit handler outlive a dlclose().
    target_link_options(${library} PRIVATE
      LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/exports.map LINKER:-z,nodelete)
    set_target_properties(${library} PROPERTIES
      VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR}
      LINK_DEPENDS ${CMAKE_CURRENT_SOURCE_DIR}/exports.map
      INSTALL_RPATH_USE_LINK_PATH ON)
  endforeach()
  kvraid_offer(kvraid)
  # After this library, so that ours are the definitions that are found.
  target_link_libraries(kvraid INTERFACE ${ROCKSDB_SHARED})
endif()

if(ROCKSDB_STATIC OR KVRAID_AS_PLUGIN)
  set(out ${PROJECT_BINARY_DIR}/static)
  set(needs ${ISAL_LIBRARIES} ${URING_LIBRARIES} ${BLKID_LIBRARIES} ${CODECS_LIBRARIES}
            ${ROCKSDB_STATIC_NEEDS} ${CMAKE_DL_LIBS} pthread stdc++ m)
  list(REMOVE_DUPLICATES needs)
  list(JOIN needs " -l" static_needs)
  file(RELATIVE_PATH includedir_from_libdir
       ${CMAKE_INSTALL_FULL_LIBDIR} ${CMAKE_INSTALL_FULL_INCLUDEDIR})
  configure_file(../package/kvraid-static.pc.in ${out}/kvraid-static.pc.in @ONLY)

  set(objects "$<TARGET_OBJECTS:kvraid_common_hooks>;$<TARGET_OBJECTS:kvraid_open_hooks>")
  add_custom_command(
    OUTPUT ${out}/wrapped_hooks.o ${out}/wrapped_table.cc
    BYPRODUCTS ${out}/kvraid-static.flags ${out}/kvraid-static.pc
    COMMAND ${CMAKE_COMMAND} -DLINKER=${CMAKE_LINKER} -DNM=${CMAKE_NM}
            -DOBJCOPY=${CMAKE_OBJCOPY} -DOUT=${out} "-DOBJECTS=${objects}"
            -P ${CMAKE_CURRENT_SOURCE_DIR}/wrap.cmake
    DEPENDS wrap.cmake ${out}/kvraid-static.pc.in kvraid_common_hooks kvraid_open_hooks
            "${objects}"
    VERBATIM)
  add_library(kvraid_static STATIC
    original_wrapped.cc ${out}/wrapped_hooks.o ${out}/wrapped_table.cc
    $<TARGET_OBJECTS:kvraid_plugin> $<TARGET_OBJECTS:kvraid_mapping>
    $<TARGET_OBJECTS:kvraid_array> $<TARGET_OBJECTS:kvraid_devices>)
  add_library(kvraid::static ALIAS kvraid_static)
  target_include_directories(kvraid_static SYSTEM PRIVATE ${ROCKSDB_INCLUDE_DIR})
  target_include_directories(kvraid_static PRIVATE ${PROJECT_SOURCE_DIR})
  set_target_properties(kvraid_static PROPERTIES EXPORT_NAME static)
  kvraid_offer(kvraid_static)
  target_link_libraries(kvraid_static INTERFACE ${ROCKSDB_STATIC} ${needs})
  target_link_options(kvraid_static INTERFACE
    $<BUILD_INTERFACE:LINKER:@${out}/kvraid-static.flags>
    $<INSTALL_INTERFACE:LINKER:@$<INSTALL_PREFIX>/${CMAKE_INSTALL_LIBDIR}/kvraid-static.flags>)
endif()

# All of it as one object, which goes into RocksDB's own library.
if(KVRAID_AS_PLUGIN)
  add_custom_command(OUTPUT ${out}/kvraid.o
    COMMAND ${CMAKE_LINKER} -r -o ${out}/kvraid.o --whole-archive $<TARGET_FILE:kvraid_static>
    DEPENDS kvraid_static VERBATIM)
  add_custom_target(kvraid_object DEPENDS ${out}/kvraid.o)
endif()
