#include "mapping/backup/live_value_files.h"

#include <rocksdb/db.h>
#include <rocksdb/file_checksum.h>
#include <rocksdb/file_system.h>
#include <rocksdb/transaction_log.h>

#include <algorithm>

#include "devices/base/random_id.h"
#include "mapping/compat/rocksdb_version.h"

namespace kvraid {

Status LiveValueFiles::List(
    const std::function<Status(uint64_t first_wal, Listed*)>& list_tree,
    std::vector<ValueFile>* value_files) {
  // Keep the tree's listed files until they have been looked at. A read-only
  // instance may refuse this, but deletes no files anyway.
  rocksdb::DB& tree = mapping_.tree().db();
  const bool disabled = tree.DisableFileDeletions().ok();
  std::vector<std::string> names;
  Status status;
  {
    MutexLock lock(mutex_);
    if (deletions_disabled_ == 0) RemoveAll();
    status = Make(list_tree, &names);
  }
  if (disabled) EnableFileDeletions(tree).PermitUncheckedError();
  KVRAID_RETURN_IF_ERROR(status);

  if (const ValueFileReader* files = mapping_.values().files()) {
    for (const std::string& path : files->paths())
      names.emplace_back(NameOf(path));
  }
  KVRAID_RETURN_IF_ERROR(ListCarried(&names));
  for (const std::string& name : names) {
    ValueFile& value_file = value_files->emplace_back(ValueFile{name});
    KVRAID_RETURN_IF_ERROR(mapping_.files().GetFileSize(
        mapping_.database() + "/" + name, {}, &value_file.size, nullptr));
  }
  return Status::OK();
}

Status LiveValueFiles::ListCarried(std::vector<std::string>* names) {
  std::vector<std::string> entries;
  KVRAID_RETURN_IF_ERROR(
      mapping_.files().GetChildren(mapping_.database(), {}, &entries, nullptr));
  if (std::ranges::count(entries, kValuesName) == 0) {
    std::ranges::copy_if(entries, std::back_inserter(*names), IsCarriedWalName);
    return Status::OK();
  }
  // Any other carried WALs in the directory were made for a copy that is under
  // way.
  for (const auto& [wal, carried_path] : carried_)
    names->emplace_back(NameOf(carried_path));
  return Status::OK();
}

Status LiveValueFiles::Make(
    const std::function<Status(uint64_t first_wal, Listed*)>& list_tree,
    std::vector<std::string>* names) {
  Listed listed;
  {
    const auto no_scan_begins = mapping_.pinned_states().LockForNewPin();
    uint64_t first_wal = 0;
    mapping_.tree().db().GetIntProperty(
        rocksdb::DB::Properties::kMinLogNumberToKeep, &first_wal);
    KVRAID_RETURN_IF_ERROR(list_tree(first_wal, &listed));
    if (mapping_.values().store() == nullptr) return Status::OK();
    if (!mount().volume().Exists(PathOf(kValuesName)))
      return ListOwnValueFiles(names);

    WalSizes carried;
    KVRAID_RETURN_IF_ERROR(CarryWals(first_wal, &carried, names));
    // The copy may have only the carried WALs, or the listed ones too. Any
    // carried WALs were listed last, and so have every write that the listed
    // ones do.
    KVRAID_RETURN_IF_ERROR(Pin(
        listed,
        {carried, listed.wals && carried.empty() ? *listed.wals : carried}));
  }
  return MakeValueFiles(listed, names);
}

Status LiveValueFiles::ListOwnValueFiles(std::vector<std::string>* names) {
  for (const DirectoryEntry& entry :
       mount().volume().Entries(mapping_.values().directory().path)) {
    if (IsValueFileName(entry.name) && entry.store != kNoInode)
      names->push_back(entry.name);
  }
  if (!names->empty()) return Status::OK();
  return Status::NotSupported(
      "a backup was restored here under its WALs",
      "open the database for writing once before it is copied");
}

Status LiveValueFiles::CarryWals(uint64_t first_wal, WalSizes* carried,
                                 std::vector<std::string>* names) {
  rocksdb::DB& tree = mapping_.tree().db();
  // A read-only instance has nothing to flush, and refuses.
  if (Status status = tree.FlushWAL(/*sync=*/false);
      !status.ok() && !status.IsNotSupported())
    return status;
  rocksdb::VectorLogPtr live;
  KVRAID_RETURN_IF_ERROR(tree.GetSortedWalFiles(live));
  std::erase_if(live, [first_wal](const auto& wal) {
    return wal->LogNumber() < first_wal;
  });
  if (live.empty()) return Status::OK();
  uint64_t bytes = 0;
  for (const auto& wal : live) bytes += wal->SizeFileBytes();
  // Without carried WALs a copy might be left with the tables alone. It would
  // then pin every value that the WALs have superseded, and a full array needs
  // that room.
  const bool needs_room = mapping_.values().packer() != nullptr &&
                          mount().collector().WouldBePressed(bytes);
  if (!needs_room && live.front()->StartSequence() >
                         mapping_.pinned_states().needed_sequence())
    return Status::OK();
  for (const auto& wal : live) {
    (*carried)[wal->LogNumber()] = wal->SizeFileBytes();
    if (Carries(NameOf(wal->PathName()))) continue;
    const std::string path = PathOf(names->emplace_back(
        CarriedWalName(wal->LogNumber(), wal->SizeFileBytes())));
    if (made_.contains(path)) continue;
    KVRAID_RETURN_IF_ERROR(mount().volume().Clone(
        ChildOf(mapping_.values().wal_directory(), wal->PathName().substr(1)),
        path, wal->SizeFileBytes()));
    made_.insert(path);
  }
  return Status::OK();
}

Status LiveValueFiles::Pin(const Listed& listed,
                           const std::set<WalSizes>& wals) {
  if (deletions_disabled_ == 0) return Status::OK();
  DirectoryImage now;
  Status status;
  do {
    Array& array = mount().array();
    status = DirectoryImage::Take(array, array.op_log().CopyCatalog(),
                                  mapping_.values().directory().path, &now);
  } while (status.IsBusy());  // An old OPTIONS file was deleted meanwhile.
  KVRAID_RETURN_IF_ERROR(status);
  now.LimitManifest(listed.manifest, listed.manifest_size);
  std::vector<DirectoryImage> images;
  for (const WalSizes& sizes : wals) images.emplace_back(now).LimitWals(sizes);
  pins_.push_back(mapping_.pinned_states().AddCopy(std::move(images)));
  return Status::OK();
}

Status LiveValueFiles::MakeValueFiles(const Listed& listed,
                                      std::vector<std::string>* names) {
  ValueStore& store = *mapping_.values().store();
  KVRAID_RETURN_IF_ERROR(store.SealAll());
  const Address end{listed.wals ? store.op_log().NextGroup()
                                : store.FirstUnsealed()};
  KVRAID_RETURN_IF_ERROR(ForEachValueFile(
      store, end,
      [this](const GroupWalk& groups) { return RenewBoundaries(groups); },
      [&](const std::string& name, AddressRange range,
          std::span<const ValueGroup> groups) REQUIRES(mutex_) {
        return MakeValueFile(names->emplace_back(name), range, groups);
      }));
  if (listed.wals) return Status::OK();

  // A copy that has listed its WALs and begun to read needs no more extending.
  std::erase_if(growing_, [](const auto& entry) {
    return entry.second.extended && *entry.second.read;
  });
  const std::string& name =
      names->emplace_back(ValueFileName(end.group, RandomId()));
  Growing growing{listed, end};
  KVRAID_RETURN_IF_ERROR(SealFrom(end, &growing.newest));
  KVRAID_RETURN_IF_ERROR(MakeValueFile(name, {end}, store.GroupsIn({end})));
  growing.read = mount().WatchForReading(PathOf(name));
  growing_[PathOf(name)] = std::move(growing);
  return Status::OK();
}

Status LiveValueFiles::MakeValueFile(const std::string& name,
                                     AddressRange range,
                                     std::span<const ValueGroup> groups) {
  const std::string path = PathOf(name);
  if (made_.contains(path)) return Status::OK();
  const ValueStore& store = *mapping_.values().store();
  KVRAID_RETURN_IF_ERROR(mount().volume().Refer(path, InodeKind::kValueFile,
                                                store.inode(), range));
  made_.insert(path);
  return mount().listings().Set(path, store, {groups.begin(), groups.end()});
}

Status LiveValueFiles::SealFrom(Address first, GroupId* newest) {
  KVRAID_RETURN_IF_ERROR(mapping_.values().store()->SealAll());
  const std::vector<ValueGroup> groups =
      mapping_.values().store()->GroupsIn({first});
  *newest = groups.empty() ? 0 : groups.back().last().group;
  return Status::OK();
}

std::vector<GroupId> LiveValueFiles::RenewBoundaries(const GroupWalk& groups) {
  // Any boundaries give a correct copy, so a failure to read or write this file
  // is ignored.
  const std::string path = PathIn(mapping_.database(), kBoundariesName);
  std::string bytes;
  ReadFileToString(&mapping_.files(), path, &bytes).PermitUncheckedError();
  std::vector<GroupId> earlier;
  for (Decoder in(bytes); !in.empty();) earlier.push_back(in.Varint());
  std::ranges::sort(earlier);

  std::vector<GroupId> boundaries = ChooseBoundaries(groups, earlier);
  if (boundaries == earlier) return boundaries;
  bytes.clear();
  for (const GroupId boundary : boundaries) PutVarint(&bytes, boundary);
  WriteStringToFile(&mapping_.files(), bytes, path).PermitUncheckedError();
  return boundaries;
}

Status LiveValueFiles::Extend(
    const std::function<Status(WalSizes*)>& list_wals) {
  MutexLock lock(mutex_);
  WalSizes wals;
  // With file deletions enabled, nobody can be copying.
  if (growing_.empty() || deletions_disabled_ == 0) return list_wals(&wals);
  {
    const auto no_scan_begins = mapping_.pinned_states().LockForNewPin();
    KVRAID_RETURN_IF_ERROR(list_wals(&wals));
    for (auto& [path, value_file] : growing_) {
      if (std::exchange(value_file.listed.wals, wals) != wals)
        KVRAID_RETURN_IF_ERROR(Pin(value_file.listed, {wals}));
    }
  }
  bool too_late = false;
  for (auto& [path, value_file] : growing_) {
    GroupId newest = 0;
    KVRAID_RETURN_IF_ERROR(SealFrom(value_file.first, &newest));
    value_file.extended = true;
    if (!*value_file.read) {
      const ValueStore& store = *mapping_.values().store();
      KVRAID_RETURN_IF_ERROR(mount().listings().Set(
          path, store, store.GroupsIn({value_file.first})));
    }
    // Check again: the file may have been opened just before it got the new
    // listing.
    too_late |= *value_file.read && newest > value_file.newest;
    if (!*value_file.read) value_file.newest = newest;
  }
  if (!too_late) return Status::OK();
  return Status::Incomplete(
      "the WALs refer to values that the files already copied lack",
      "call GetSortedWalFiles before copying what GetLiveFiles listed");
}

bool LiveValueFiles::Carries(std::string_view wal) const {
  return std::ranges::any_of(carried_, [wal](const auto& entry) {
    return NameOf(entry.first) == wal;
  });
}

void LiveValueFiles::OnDeletionsDisabled() {
  MutexLock lock(mutex_);
  ++deletions_disabled_;
}

void LiveValueFiles::OnDeletionsEnabled(bool force) {
  MutexLock lock(mutex_);
  deletions_disabled_ = force ? 0 : std::max(0, deletions_disabled_ - 1);
  if (deletions_disabled_ == 0) RemoveAll();
}

void LiveValueFiles::RemoveAll() {
  growing_.clear();
  pins_.clear();
  // What is left behind is removed when the database is next opened.
  for (const std::string& path : std::exchange(made_, {})) {
    mount().listings().Forget(path);
    mount().volume().Remove(path).PermitUncheckedError();
  }
}

std::string LiveValueFiles::PathOf(std::string_view name) {
  return ChildOf(mapping_.values().directory().path, name);
}

rocksdb::LiveFileStorageInfo DescribeValueFile(
    const std::string& directory, const LiveValueFiles::ValueFile& value_file,
    const rocksdb::LiveFilesStorageInfoOptions& options) {
  rocksdb::LiveFileStorageInfo file;
  file.relative_filename = value_file.name;
  file.directory = directory;
  // A value file passes for a blob file, so that backups share it.
  file.file_type = IsValueFileName(value_file.name) ? rocksdb::kBlobFile
                                                    : rocksdb::kTempFile;
  file.size = value_file.size;
  if (options.include_checksum_info)
    file.file_checksum_func_name = rocksdb::kUnknownFileChecksumFuncName;
  return file;
}

}  // namespace kvraid
