#include "plugin/open/unreadable_files.h"

#include <algorithm>
#include <set>

#include "kvraid/store/file.h"
#include "mapping/directory/database_directory.h"
#include "mapping/fs/replay_watch.h"
#include "plugin/db/failed_open.h"
#include "plugin/env/process.h"

namespace kvraid {
namespace {

bool LacksDevices(Mount& mount) {
  const Membership& membership = mount.array().membership();
  const Label label = membership.label();
  for (int slot = 0; slot < label.slots; ++slot) {
    if (!membership.At(slot) &&
        label.members[slot].state != MemberState::kVacant)
      return true;
  }
  return false;
}

// Visits the ordinary files in the database's directory and its `wal_dir`,
// where those are on an array.
Status ForEachFile(const std::string& database,
                   const rocksdb::DBOptions& options,
                   const std::function<Status(const ResolvedPath&)>& visit) {
  for (const std::string& directory : std::set{database, options.wal_dir}) {
    ResolvedPath resolved;
    KVRAID_RETURN_IF_ERROR(Mounts().Resolve(directory, &resolved));
    if (!resolved.on_array()) continue;
    for (const DirectoryEntry& entry :
         resolved.mount->volume().Entries(resolved.path)) {
      if (entry.kind == InodeKind::kFile)
        KVRAID_RETURN_IF_ERROR(visit({resolved.mount, entry.path}));
    }
  }
  return Status::OK();
}

// Reads the whole file, and returns any error. An IOError, which absent devices
// may explain, takes precedence over a Corruption.
Status ReadThrough(const ResolvedPath& resolved) {
  std::unique_ptr<Volume::Handle> handle;
  if (!resolved.mount->volume().Open(resolved.path, &handle).ok())
    return Status::OK();
  const File file(std::move(handle));
  std::string bytes(256 << 10, '\0');
  Status worst;
  for (uint64_t offset = 0; offset < file.size() && !worst.IsIOError();
       offset += bytes.size()) {
    File::Range range{offset, bytes};
    if (Status status = file.Read({&range, 1}); !status.ok()) worst = status;
  }
  return WithContext(resolved.path, worst);
}

}  // namespace

Status CheckLogsReadable(const std::string& database,
                         const rocksdb::DBOptions& options) {
  return ForEachFile(database, options, [](const ResolvedPath& file) {
    const std::string_view name = NameOf(file.path);
    const bool is_log = name.ends_with(".log") ||
                        name.starts_with("MANIFEST-") || name == kCurrentName ||
                        name == "IDENTITY";
    return is_log && LacksDevices(*file.mount) ? ReadThrough(file)
                                               : Status::OK();
  });
}

Status OpenWithWholeLogs(const std::function<Status()>& open,
                         std::vector<rocksdb::ColumnFamilyHandle*>* handles,
                         rocksdb::DB** db) {
  ReplayWatch::Begin();
  Status opened = open();
  Status replayed = ReplayWatch::End();
  if (replayed.ok()) return opened;
  std::vector<rocksdb::ColumnFamilyHandle*> none;
  if (opened.ok())
    DiscardOpened(std::exchange(handles != nullptr ? *handles : none, {}),
                  std::exchange(*db, nullptr));
  return replayed;
}

Status CheckNotAwaitingDevices(Mount& mount, const Status& failure) {
  if (!failure.IsIOError() || !LacksDevices(mount)) return Status::OK();
  return Status::IOError(MessageOf(failure),
                         "nothing was repaired; bring the devices back, or "
                         "give them up with `kvraid replace`");
}

Status CheckRepairable(const std::string& database,
                       const rocksdb::DBOptions& options,
                       std::vector<std::string>* lost) {
  return ForEachFile(database, options, [lost](const ResolvedPath& file) {
    const Status status = ReadThrough(file);
    if (!status.ok()) lost->push_back(file.path);
    return CheckNotAwaitingDevices(*file.mount, status);
  });
}

}  // namespace kvraid
