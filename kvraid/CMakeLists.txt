add_library(kvraid_array STATIC
  array.cc
  array_report.cc
  erasure_code.cc
  groups/gather.cc
  groups/group.cc
  groups/group_codec.cc
  groups/group_store.cc
  host_directory.cc
  log/catalog.cc
  log/committer.cc
  log/group_table.cc
  log/journal.cc
  log/ledger.cc
  log/name_table.cc
  log/op.cc
  log/space_budget.cc
  log/staging.cc
  members/label.cc
  members/member.cc
  members/membership.cc
  members/roster.cc
  members/round.cc
  options.cc
  repair/maintenance.cc
  repair/mender.cc
  settings_text.cc
  setup.cc
  store/file.cc
  store/record.cc
  store/value_store.cc
  store/volume.cc)
target_link_libraries(kvraid_array
  PUBLIC kvraid_devices
  PRIVATE PkgConfig::ISAL)
