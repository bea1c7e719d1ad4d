add_library(kvraid_array STATIC
  erasure_code.cc
  options.cc
  settings_text.cc)
target_link_libraries(kvraid_array
  PUBLIC kvraid_devices
  PRIVATE PkgConfig::ISAL)
