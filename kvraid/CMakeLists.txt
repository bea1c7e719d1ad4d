add_library(kvraid_array STATIC
  erasure_code.cc)
target_link_libraries(kvraid_array
  PUBLIC kvraid_devices
  PRIVATE PkgConfig::ISAL)
