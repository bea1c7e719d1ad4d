#include "mapping/values/values.h"

#include <rocksdb/file_system.h>

#include <algorithm>

#include "mapping/directory/database_directory.h"
#include "mapping/directory/other_directories.h"
#include "mapping/mount/kept_values.h"

namespace kvraid {
namespace {

// A value of more bytes than this is handed over in the buffer that it was read
// into, and not copied.
constexpr size_t kLargestCopiedValue = 64 << 10;
constexpr const char* kMissing = "a value is missing";

}  // namespace

Status MissingValue(const Status& not_found) {
  // NotFound would pass for an absent key.
  return Status::Corruption(kMissing, MessageOf(not_found));
}

bool IsMissingValue(const Status& status) {
  return status.IsCorruption() && MessageOf(status).starts_with(kMissing);
}

Status Values::Open(rocksdb::FileSystem& files, const std::string& database,
                    const ResolvedPath& resolved,
                    const std::string& wal_directory, Access access,
                    std::shared_ptr<rocksdb::Cache> cache,
                    std::shared_ptr<RemoteStore> remote,
                    std::unique_ptr<Values>* values) {
  std::unique_ptr<Values> opened(
      new Values(resolved, wal_directory, std::move(cache)));
  opened->remote_ = std::move(remote);
  std::vector<std::string> names;
  if (access == Access::kCreate) {
    KVRAID_RETURN_IF_ERROR(
        resolved.mount->volume().MakeDirectory(resolved.path));
  } else {
    KVRAID_RETURN_IF_ERROR(files.GetChildren(database, {}, &names, nullptr));
  }
  std::ranges::sort(names);
  std::vector<std::string> value_files;
  std::vector<std::string> in_store;
  for (const std::string& name : names) {
    if (!IsValueFileName(name)) continue;
    const std::string path = ChildOf(resolved.path, name);
    PathInfo info;
    if (resolved.on_array() &&
        resolved.mount->volume().Stat(path, &info).ok() &&
        info.store != kNoInode) {
      in_store.push_back(path);
    } else {
      value_files.push_back(database + "/" + name);
    }
  }
  if (!value_files.empty())
    KVRAID_RETURN_IF_ERROR(
        ValueFileReader::Open(files, value_files, &opened->files_));
  if (resolved.on_array())
    KVRAID_RETURN_IF_ERROR(opened->OpenStore(in_store, access));
  if (!opened->store_ && !opened->remote_ && !opened->files_) {
    return Status::Corruption(database,
                              "the files that hold its values are missing");
  }
  *values = std::move(opened);
  return Status::OK();
}

Status Values::FindStore(const std::vector<std::string>& in_store,
                         Access access, std::string* path) {
  Volume& volume = resolved_.mount->volume();
  PathInfo info;
  const auto refers_to_store = [&](const std::string& candidate) {
    return volume.Stat(*path = candidate, &info).ok() && info.store != kNoInode;
  };
  if (refers_to_store(ChildOf(resolved_.path, kValuesName)))
    return Status::OK();
  // If a backup has been restored under the WALs that were here, use the store
  // that was kept for those WALs.
  if (files_ && in_store.empty() &&
      refers_to_store(KeptValuesPath(wal_directory_)))
    return Status::OK();
  InodeId store = kNoInode;
  for (const std::string& value_file : in_store) {
    if (!refers_to_store(value_file) ||
        (store != kNoInode && store != info.store))
      return Status::InvalidArgument(
          value_file,
          "is from another database than the value files beside it");
    store = info.store;
  }
  if (in_store.empty()) path->clear();
  // For reading, any of those value files leads to the store.
  if (access == Access::kReadOnly ||
      (access != Access::kCreate && in_store.empty() && !files_))
    return Status::OK();
  // Addresses below this group were inherited from the database that this one
  // was copied from. See Inode::range.
  const GroupId given = std::max(
      files_ ? files_->end() : 0,
      in_store.empty() ? 0 : resolved_.mount->array().op_log().NextGroup());
  *path = ChildOf(resolved_.path, kValuesName);
  return volume.Refer(*path, InodeKind::kValues, store, {{}, {given}});
}

Status Values::OpenStore(const std::vector<std::string>& in_store,
                         Access access) {
  Mount& mount = *resolved_.mount;
  Volume& volume = mount.volume();
  std::string path;
  KVRAID_RETURN_IF_ERROR(FindStore(in_store, access, &path));
  if (path.empty()) return Status::OK();
  PathInfo info;
  GroupId foreign_end = 0;
  KVRAID_RETURN_IF_ERROR(volume.Stat(path, &info));
  KVRAID_RETURN_IF_ERROR(volume.Open(path, &handle_));
  KVRAID_RETURN_IF_ERROR(OpenStoreOf(volume, path, &store_));
  // This seals the groups that a crash left open, so that FindForeignEnd() sees
  // them.
  if (access != Access::kReadOnly)
    KVRAID_RETURN_IF_ERROR(mount.array().committer().Activate());
  if (files_)
    KVRAID_RETURN_IF_ERROR(files_->FindForeignEnd(*store_, &foreign_end));
  if (access == Access::kReadOnly) return Status::OK();

  // RocksDB may yet refuse this open, and the collector must then still find
  // the existing WALs. So a recorded directory that has WALs stays on record
  // until Mapping::Start().
  std::string recorded;
  bool sure = false;
  KVRAID_RETURN_IF_ERROR(
      FindWalDirectory(mount.array(), resolved_.path, &recorded, &sure));
  KVRAID_RETURN_IF_ERROR(
      SaveWalDirectory(volume, resolved_.path,
                       sure && HasWals(volume, recorded) &&
                               path == ChildOf(resolved_.path, kValuesName)
                           ? recorded
                           : wal_directory_));
  KVRAID_RETURN_IF_ERROR(
      volume.Rename(path, ChildOf(resolved_.path, kValuesName)));
  // These value files are not needed any more. Either this is a checkpoint,
  // which has an inode for its values by this point, or a copy that was cut
  // short left them behind.
  for (const std::string& value_file : in_store) {
    mount.listings().Forget(value_file);
    KVRAID_RETURN_IF_ERROR(volume.Remove(value_file));
  }
  if (files_) {
    KVRAID_RETURN_IF_ERROR(store_->SkipGroupsBelow(files_->end()));
    KVRAID_RETURN_IF_ERROR(store_->Adopt(foreign_end, 0));
  }

  packer_ = std::make_unique<Packer>(
      *store_, WriterOf(info), mount.array().options(), mount.keys_written());
  return Status::OK();
}

void Values::Resolve(const rocksdb::ReadOptions& options,
                     std::span<const Lookup> lookups, bool briefly) {
  std::vector<RecordRead> reads;
  std::vector<const Lookup*> readers;
  for (const Lookup& lookup : lookups) {
    rocksdb::PinnableSlice& value = *lookup.value;
    if (!lookup.status->ok() || !IsEncoded(value.ToStringView())) continue;
    const StoredValue stored = StoredValue::Decode(value.ToStringView());
    if (stored.kind == StoredValue::Kind::kInline) {
      value.remove_prefix(value.size() - stored.value.size());
      continue;
    }
    const bool unmerged = stored.kind == StoredValue::Kind::kUnmerged;
    if (unmerged && options.read_tier != rocksdb::kBlockCacheTier) {
      *lookup.status = ResolveUnmerged(lookup.key, &value);
      continue;
    }
    value.Reset();
    value.GetSelf()->clear();
    if (stored.kind != StoredValue::Kind::kLocation && !unmerged) {
      *lookup.status =
          Status::Corruption("a location in the mapping is damaged");
    } else if (!unmerged && cache_.Find(lookup.key, stored.location, &value)) {
      continue;
    } else if (options.read_tier == rocksdb::kBlockCacheTier) {
      *lookup.status = Status::Incomplete("the value is not in the cache");
    } else {
      reads.push_back({stored.location});
      readers.push_back(&lookup);
    }
  }
  ReadRecords(reads);
  for (size_t i = 0; i < reads.size(); ++i) {
    const auto& [key, value, status] = *readers[i];
    *status = Deliver(reads[i], briefly, value);
    if (status->ok() && options.fill_cache) {
      cache_.Offer(key, reads[i].location, value->ToStringView());
    }
  }
}

bool Values::TryGet(const rocksdb::ReadOptions& options, FamilyKey key,
                    const Location& location, rocksdb::PinnableSlice* value) {
  value->Reset();
  if (cache_.Find(key, location, value)) return true;
  RecordRead read{location};
  ReadRecords({&read, 1});
  if (!read.status.ok() || read.record.column_family != key.family ||
      read.record.key != key.bytes ||
      !Deliver(read, /*briefly=*/false, value).ok())
    return false;
  if (options.fill_cache) cache_.Offer(key, location, value->ToStringView());
  return true;
}

Status Values::ResolveUnmerged(FamilyKey key, rocksdb::PinnableSlice* value) {
  const std::string bytes = value->ToString();
  const StoredValue stored = StoredValue::Decode(bytes);
  value->Reset();
  value->GetSelf()->clear();
  rocksdb::PinnableSlice base;
  KVRAID_RETURN_IF_ERROR(ResolveBase(stored.location, &base));
  std::string merged = base.ToString();
  KVRAID_RETURN_IF_ERROR(merger_(key, stored, &merged));
  *value->GetSelf() = std::move(merged);
  value->PinSelf();
  return Status::OK();
}

Status Values::ResolveBase(const Location& location,
                           rocksdb::PinnableSlice* value) {
  RecordRead read{location};
  ReadRecords({&read, 1});
  return Deliver(read, /*briefly=*/true, value);
}

Status Values::Resolve(FamilyKey key, std::string_view stored,
                       rocksdb::PinnableSlice* value) {
  rocksdb::ReadOptions options;
  options.fill_cache = false;
  Status status;
  value->PinSlice(stored, nullptr);
  const Lookup lookup{key, value, &status};
  Resolve(options, {&lookup, 1});
  return status;
}

Status Values::Resolve(std::span<Edit> edits,
                       std::vector<rocksdb::PinnableSlice>* buffers) {
  *buffers = std::vector<rocksdb::PinnableSlice>(edits.size());
  std::vector<Status> statuses(edits.size());
  std::vector<Lookup> lookups;
  for (size_t i = 0; i < edits.size(); ++i) {
    const Edit& edit = edits[i];
    if (edit.kind > Edit::Kind::kMerge || !IsEncoded(edit.value)) continue;
    (*buffers)[i].PinSelf(edit.value);
    lookups.push_back({{edit.family, edit.key}, &(*buffers)[i], &statuses[i]});
  }
  rocksdb::ReadOptions options;
  options.fill_cache = false;
  Resolve(options, lookups, /*briefly=*/true);
  for (const Lookup& lookup : lookups) {
    KVRAID_RETURN_IF_ERROR(*lookup.status);
    edits[lookup.value - buffers->data()].value = lookup.value->ToStringView();
  }
  return Status::OK();
}

Status Values::Deliver(RecordRead& read, bool briefly,
                       rocksdb::PinnableSlice* value) const {
  const Record& record = read.record;
  if (read.status.ok() && record.compression != Compression::kNone) {
    read.status = dictionaries_.Decompress(
        record,
        [this](RecordRead& dictionary) {
          ReadRecords({&dictionary, 1});
        },
        value->GetSelf());
  }
  if (read.status.IsNotFound()) return MissingValue(read.status);
  KVRAID_RETURN_IF_ERROR(read.status);
  if (record.compression != Compression::kNone) {
    value->PinSelf();
  } else if (briefly || record.value.size() > kLargestCopiedValue) {
    value->PinSlice(
        record.value,
        [](void* buffer, void*) { delete static_cast<Buffer*>(buffer); },
        new Buffer(std::move(read.bytes)), nullptr);
  } else {
    value->PinSelf(record.value);
  }
  return Status::OK();
}

void Values::Read(std::span<RecordRead> reads) const {
  ReadRecords(reads);
  std::map<GroupId, Status> dictionaries;
  for (RecordRead& read : reads) {
    if (!read.status.ok() || !read.record.dictionary) continue;
    const auto [known, is_new] =
        dictionaries.try_emplace(read.record.dictionary.group);
    if (is_new) {
      RecordRead dictionary{Location::Of(read.record.dictionary)};
      ReadRecords({&dictionary, 1});
      known->second = dictionary.status;
    }
    read.status = known->second;
  }
}

void Values::ReadRecords(std::span<RecordRead> reads) const {
  if (!files_) return ReadFromStore(reads);
  // The start of the current run of reads that no value file has. Each such run
  // goes to the store in one call.
  auto first = reads.begin();
  for (auto read = reads.begin(); read != reads.end(); ++read) {
    read->status = files_->Read(&*read);
    if (read->status.IsNotFound()) continue;
    ReadFromStore({first, read});
    first = read + 1;
  }
  ReadFromStore({first, reads.end()});
}

void Values::ReadFromStore(std::span<RecordRead> reads) const {
  if (store_) store_->Read(reads);
  if (remote_ && !reads.empty()) remote_->Read(reads);
}

std::optional<CompressedValue> Values::Compress(const Family* family,
                                                std::string_view key,
                                                std::string_view value) const {
  if (family == nullptr || !family->compressor) return CompressedValue();
  return family->compressor->Compress(key, value, inline_limit());
}

Status Values::Store(Record record, const CompressedValue& compressed,
                     Location* location, GroupPin* pin,
                     std::optional<SpacePriority> undated_priority) {
  record.compression = compressed.compression;
  if (record.compression != Compression::kNone)
    record.value = compressed.bytes.view();
  if (compressed.dictionary) {
    KVRAID_RETURN_IF_ERROR(compressed.dictionary->Store(
        *packer_, record.column_family,
        undated_priority.value_or(SpacePriority::kNewValues),
        &record.dictionary));
  }
  return packer_->Append(record, location, pin, undated_priority);
}

}  // namespace kvraid
