#include "plugin/admin/databases.h"

#include <algorithm>

#include "mapping/database_directory.h"
#include "plugin/admin/offline_db.h"

namespace kvraid {
namespace {

std::string PathOf(Mount& mount, const std::string& directory) {
  return directory.empty() ? mount.array().path()
                           : mount.array().path() + "/" + directory;
}

Status OpenMapping(Mount& mount, const std::string& directory,
                   std::unique_ptr<OfflineDb>* db) {
  KVRAID_RETURN_IF_ERROR(
      OfflineDb::OpenForReading(PathOf(mount, directory), db));
  if ((*db)->mapping() != nullptr &&
      (*db)->mapping()->values().store() != nullptr) {
    return Status::OK();
  }
  return Status::InvalidArgument(directory, "is not a packed database");
}

Status TakeCensus(Mount& mount, const std::string& directory,
                  std::vector<GroupCount>* counts) {
  std::unique_ptr<OfflineDb> db;
  KVRAID_RETURN_IF_ERROR(OpenMapping(mount, directory, &db));
  return CountLiveBytes(db->mapping()->mover(), counts);
}

Status ReleaseDeadGroups(Mount& mount, const std::string& directory) {
  std::vector<GroupCount> counts;
  KVRAID_RETURN_IF_ERROR(TakeCensus(mount, directory, &counts));
  std::unique_ptr<Volume::Handle> handle;
  KVRAID_RETURN_IF_ERROR(
      mount.volume().Open(ChildOf(directory, kValuesName), &handle));
  // An instance that only reads may be open on an older state.
  const GroupId first =
      mount.ReadersOf(handle->inode())->FirstUnreachable(UINT64_MAX);
  std::vector<GroupId> dead;
  for (const GroupCount& count : counts) {
    if (count.held.live == 0 && count.held.id() >= first)
      dead.push_back(count.held.id());
  }
  KVRAID_RETURN_IF_ERROR(
      ValueStore(std::move(handle), mount.array().options()).Release(dead));
  return mount.array().committer().Settle();
}

}  // namespace

Status CountGarbage(Mount& mount, const std::string& directory) {
  // Another instance's writes would not be seen.
  const Mount::Borrowing borrowing(mount, directory);
  if (!borrowing.granted()) return Status::Busy(directory, "is open");
  std::vector<GroupCount> counts;
  return TakeCensus(mount, directory, &counts);
}

Status CollectGarbage(Mount& mount, const std::string& directory,
                      const Progress& progress, bool* limited) {
  *limited = false;
  PathInfo values;
  // A checkpoint that was never opened only shares its source's groups.
  if (!mount.volume().Stat(ChildOf(directory, kValuesName), &values).ok())
    return Status::OK();
  const Mount::Borrowing borrowing(mount, directory);
  if (!borrowing.granted()) {
    const Status status = mount.collector().CollectNow(values.inode, progress);
    return status.IsNotFound() ? Status::Busy("it is being opened or closed")
                               : status;
  }

  SavedOptions saved;
  KVRAID_RETURN_IF_ERROR(SavedOptions::Load(PathOf(mount, directory), &saved));
  *limited = saved.needs_application;
  if (*limited) return ReleaseDeadGroups(mount, directory);
  std::unique_ptr<OfflineDb> db;
  KVRAID_RETURN_IF_ERROR(
      OfflineDb::Open(PathOf(mount, directory), saved, {}, &db));
  KVRAID_RETURN_IF_ERROR(mount.collector().CollectNow(
      values.inode, [&](uint64_t done, uint64_t total) {
        return !borrowing.wanted_back() && progress(done, total);
      }));
  return db->Close();
}

Status ForEachLostKey(
    Mount& mount, const std::string& directory, std::span<const GroupId> lost,
    const std::function<void(const std::string&, std::string_view)>& visit) {
  std::unique_ptr<OfflineDb> db;
  KVRAID_RETURN_IF_ERROR(OpenMapping(mount, directory, &db));
  Mapping& mapping = *db->mapping();
  // A record that goes on into the next group has at least this much in each.
  const uint64_t split_size = mount.array().ledger().budget().SplitChunk();
  for (const auto& family : mapping.tree().families().All()) {
    KVRAID_RETURN_IF_ERROR(mapping.tree().Scan(
        *family, nullptr, nullptr, [&](const Slice& key, const Slice& bytes) {
          const StoredValue stored = StoredValue::Decode(bytes.ToStringView());
          const auto next_lost =
              std::ranges::lower_bound(lost, stored.location.group);
          if (!stored.has_location() || next_lost == lost.end() ||
              *next_lost - stored.location.group >
                  stored.location.size / split_size) {
            return true;
          }
          // Its own chunk may be whole, though the group is not.
          RecordRead read{stored.location};
          mapping.values().Read({&read, 1});
          if (!read.status.ok())
            visit(family->handle->GetName(), key.ToStringView());
          return true;
        }));
  }
  return Status::OK();
}

}  // namespace kvraid
