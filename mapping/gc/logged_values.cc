#include "mapping/gc/logged_values.h"

#include <rocksdb/write_batch.h>

#include <map>

#include "devices/base/progress.h"
#include "devices/base/unix_time.h"
#include "kvraid/settings/text.h"
#include "mapping/directory/database_directory.h"
#include "mapping/directory/other_directories.h"
#include "mapping/encoding/edits.h"
#include "mapping/gc/rocksdb_logs.h"

namespace kvraid {
namespace {

uint64_t NumberIn(std::string_view options, std::string_view name) {
  uint64_t number = 0;
  return ParseNumber(OptionIn(options, name), &number).ok() ? number : 0;
}

}  // namespace

Status LoggedValues::Take(Array& array, const Catalog& catalog,
                          const std::string& directory, LoggedValues* logged) {
  const auto unless_gone = [](const Status& status) {
    return status.IsPathNotFound() ? Status::Busy(MessageOf(status)) : status;
  };
  std::string wal_directory;
  bool sure = false;
  KVRAID_RETURN_IF_ERROR(
      unless_gone(FindWalDirectory(array, directory, &wal_directory, &sure)));
  // RocksDB creates this directory when it opens with either limit set.
  const std::string archive = ChildOf(wal_directory, "archive");
  if (catalog.names().Find(archive) == kNoInode) return Status::OK();
  std::string options;
  KVRAID_RETURN_IF_ERROR(
      unless_gone(ReadLatestOptions(array.volume(), directory, &options)));
  const uint64_t seconds = NumberIn(options, "WAL_ttl_seconds");
  const uint64_t megabytes = NumberIn(options, "WAL_size_limit_MB");
  if (seconds == 0 && megabytes == 0) return Status::OK();
  if (megabytes > 0 && megabytes < UINT64_MAX >> 20)
    logged->most_bytes_ = megabytes << 20;

  std::map<uint64_t, InodeId, std::greater<>> by_number;
  for (const std::string& folder : {archive, wal_directory}) {
    for (const std::string& name : catalog.names().Children(folder)) {
      if (IsWalName(name))
        by_number[*WalNumberOf(name)] =
            catalog.names().Find(ChildOf(folder, name));
    }
  }
  // The limits apply to the newest archived WAL and to every older one, even if
  // that is still on its way to the archive.
  bool archived = false;
  const uint64_t now = UnixTime();
  for (const auto& [number, id] : by_number) {
    const Inode& inode = *catalog.Find(id);
    archived |= catalog.names().Find(ChildOf(wal_directory, WalName(number))) ==
                kNoInode;
    if (archived && seconds > 0 &&
        now - std::min(now, inode.modified) > seconds)
      break;
    // A WAL that RocksDB has just deleted is no longer needed.
    if (std::unique_ptr<Volume::Handle> handle = array.volume().Open(id))
      logged->wals_.push_back(
          {std::make_shared<File>(std::move(handle)), inode.size});
    if (!archived) logged->unarchived_ = logged->wals_.size();
  }
  return Status::OK();
}

Status LoggedValues::Count(LivenessScan& scan) const {
  uint64_t bytes = 0;
  const auto count = [&](const std::string& record) {
    const rocksdb::WriteBatch batch(record);
    std::vector<Edit> edits;
    KVRAID_RETURN_IF_ERROR(ParseStoredBatch(batch, &edits));
    for (const Edit& edit : edits) {
      if (!edit.location) continue;
      bytes += edit.location->size;
      if (!scan.Count(*edit.location)) return Stopped();
    }
    return Status::OK();
  };
  size_t seen = 0;
  for (const DirectoryImage::Entry& wal : wals_) {
    std::string log;
    KVRAID_RETURN_IF_ERROR(wal.file->Read(0, wal.size, &log));
    // NotSupported means a compressed WAL, which only KVRAID's first release
    // could write. Such a WAL keeps nothing alive.
    if (Status status = ForEachLogRecord(log, count);
        !status.ok() && !status.IsNotSupported())
      return status;
    bytes = ++seen <= unarchived_ ? 0 : bytes + wal.size;
    if (bytes >= most_bytes_) break;
  }
  return Status::OK();
}

}  // namespace kvraid
