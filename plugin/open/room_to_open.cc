#include "plugin/open/room_to_open.h"

#include "mapping/directory/database_directory.h"
#include "plugin/db/option_rules.h"
#include "plugin/env/process.h"

namespace kvraid {
namespace {

// Returns the total size of the database's WALs, or 0 if they are not on an
// array. An empty `wal_directory` means the database's own.
uint64_t WalBytes(const ResolvedPath& resolved,
                  const std::string& wal_directory) {
  ResolvedPath wals = resolved;
  if ((!wal_directory.empty() &&
       !Mounts().Resolve(wal_directory, &wals).ok()) ||
      !wals.on_array())
    return 0;
  uint64_t bytes = 0;
  for (const DirectoryEntry& entry : wals.mount->volume().Entries(wals.path))
    bytes += WalNumberOf(entry.name) ? entry.size : 0;
  return bytes;
}

}  // namespace

Status MakeRoomToOpen(const ResolvedPath& resolved, bool exists,
                      size_t families, rocksdb::DBOptions* options) {
  if (!resolved.on_array()) return Status::OK();
  Collector& collector = resolved.mount->collector();
  const uint64_t bytes = families * kBytesPerFamily;
  if (!exists)
    return options->create_if_missing
               ? collector.AwaitRoom(SpacePriority::kNewValues, bytes,
                                     /*may_compact=*/true)
               : Status::OK();
  if (!collector
           .AwaitRoom(SpacePriority::kFlush,
                      bytes + 2 * WalBytes(resolved, options->wal_dir),
                      /*may_compact=*/false)
           .ok())
    options->avoid_flush_during_recovery = true;
  return Status::OK();
}

}  // namespace kvraid
