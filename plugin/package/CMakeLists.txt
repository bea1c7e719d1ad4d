# What `cmake --install` and `cpack -G DEB` deliver.

include(CMakePackageConfigHelpers)

set(cmake_directory ${CMAKE_INSTALL_LIBDIR}/cmake/kvraid)
install(TARGETS kvraid_command)
install(DIRECTORY ../include/kvraid TYPE INCLUDE)
install(EXPORT kvraid-targets NAMESPACE kvraid:: FILE kvraid-config.cmake
        DESTINATION ${cmake_directory})
write_basic_package_version_file(kvraid-config-version.cmake
                                 COMPATIBILITY AnyNewerVersion)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/kvraid-config-version.cmake
        DESTINATION ${cmake_directory})

if(ROCKSDB_SHARED)
  install(TARGETS kvraid EXPORT kvraid-targets
          INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
  install(TARGETS kvraid_preload)
  # Relative, so that the tree works under whatever prefix it is installed to.
  file(RELATIVE_PATH includedir_from_libdir
       ${CMAKE_INSTALL_FULL_LIBDIR} ${CMAKE_INSTALL_FULL_INCLUDEDIR})
  get_filename_component(rocksdb_libdir ${ROCKSDB_SHARED} DIRECTORY)
  configure_file(kvraid.pc.in kvraid.pc @ONLY)
  install(FILES ${CMAKE_CURRENT_BINARY_DIR}/kvraid.pc
          DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)
endif()
if(ROCKSDB_STATIC)
  install(TARGETS kvraid_static EXPORT kvraid-targets
          INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
  install(FILES ${PROJECT_BINARY_DIR}/static/kvraid-static.flags TYPE LIB)
  install(FILES ${PROJECT_BINARY_DIR}/static/kvraid-static.pc
          DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)
endif()

if(TARGET kvraid_rados)
  install(TARGETS kvraid_rados DESTINATION ${CMAKE_INSTALL_LIBDIR} COMPONENT rados)
endif()

install(FILES kvraid.1 DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
install(FILES kvraid.bash RENAME kvraid
        DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)
# The units find the command on systemd's own path, which has /usr/local/bin and
# /usr/bin.
install(FILES kvraid-monitor@.service kvraid-scrub@.service kvraid-scrub@.timer
        DESTINATION lib/systemd/system)
install(FILES alerts.yml DESTINATION ${CMAKE_INSTALL_DATADIR}/kvraid)
install(FILES ${PROJECT_SOURCE_DIR}/README.md TYPE DOC)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/docs TYPE DOC)

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The KVRAID developers" CACHE STRING "The package's maintainer")
set(CPACK_STRIP_FILES ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION database)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_SUGGESTS "librocksdb-dev, rocksdb-tools")
# The module for Ceph is a package of its own, so that only it needs librados.
set(CPACK_DEB_COMPONENT_INSTALL ON)
set(CPACK_DEBIAN_UNSPECIFIED_PACKAGE_NAME kvraid)
set(CPACK_DEBIAN_RADOS_PACKAGE_DEPENDS "kvraid (= ${PROJECT_VERSION})")
include(CPack)
