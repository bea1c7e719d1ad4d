#include "mapping/values.h"

#include <rocksdb/file_system.h>
#include <snappy.h>

#include <algorithm>

#include "mapping/database_directory.h"
#include "mapping/fs/kept_values.h"

namespace kvraid {
namespace {

// Above this, a value is handed over in its buffer and not copied.
constexpr size_t kLargestCopiedValue = 64 << 10;

Status Deliver(RecordRead& read, bool briefly, rocksdb::PinnableSlice* value) {
  if (read.status.IsNotFound()) {  // It must not pass for an absent key.
    return Status::Corruption("a value is missing", MessageOf(read.status));
  }
  KVRAID_RETURN_IF_ERROR(read.status);
  if (!read.record.compressed &&
      (briefly || read.record.value.size() > kLargestCopiedValue)) {
    value->PinSlice(
        read.record.value,
        [](void* buffer, void*) { delete static_cast<Buffer*>(buffer); },
        new Buffer(std::move(read.bytes)), nullptr);
    return Status::OK();
  }
  KVRAID_RETURN_IF_ERROR(Uncompress(read.record, value->GetSelf()));
  value->PinSelf();
  return Status::OK();
}

}  // namespace

Status Uncompress(const Record& record, std::string* value) {
  const std::string_view bytes = record.value;
  size_t size = 0;
  if (!record.compressed) {
    value->assign(bytes);
  } else if (!snappy::GetUncompressedLength(bytes.data(), bytes.size(),
                                            &size) ||
             size > kMaxValueSize ||
             !snappy::Uncompress(bytes.data(), bytes.size(), value)) {
    return Status::Corruption("a value cannot be uncompressed");
  }
  return Status::OK();
}

Status Values::Open(rocksdb::FileSystem& files, const std::string& database,
                    const Place& place, const std::string& wal_directory,
                    Access access, std::shared_ptr<rocksdb::Cache> cache,
                    std::unique_ptr<Values>* values) {
  std::unique_ptr<Values> opened(
      new Values(place, wal_directory, std::move(cache)));
  std::vector<std::string> names;
  if (access == Access::kCreate) {
    KVRAID_RETURN_IF_ERROR(place.mount->volume().MakeDirectory(place.path));
  } else {
    KVRAID_RETURN_IF_ERROR(files.GetChildren(database, {}, &names, nullptr));
  }
  std::ranges::sort(names);
  auto value_files = std::make_shared<ValueFiles>();
  std::vector<std::string> shared_parts;
  for (const std::string& name : names) {
    if (!IsPartName(name)) continue;
    const std::string path = ChildOf(place.path, name);
    PathInfo info;
    if (place.on_array() && place.mount->volume().Stat(path, &info).ok() &&
        info.kind == InodeKind::kValues) {
      shared_parts.push_back(path);
    } else {
      KVRAID_RETURN_IF_ERROR(value_files->Add(files, database + "/" + name));
    }
  }
  if (!value_files->paths().empty()) {
    opened->files_end_ = value_files->end();
    MutexLock lock(opened->mutex_);
    opened->files_ = std::move(value_files);
  }
  if (place.on_array()) {
    KVRAID_RETURN_IF_ERROR(opened->OpenStore(shared_parts, access));
  }
  if (!opened->store_ && !opened->files()) {
    return Status::Corruption(database,
                              "the files that hold its values are missing");
  }
  *values = std::move(opened);
  return Status::OK();
}

Status Values::OpenStore(const std::vector<std::string>& shared_parts,
                         Access access) {
  Volume& volume = place_.mount->volume();
  const std::string path = ChildOf(place_.path, kValuesName);
  std::unique_ptr<Volume::Handle> handle;
  PathInfo info;
  const bool exists =
      volume.Stat(path, &info).ok() && info.kind == InodeKind::kValues;
  if (exists) {
    KVRAID_RETURN_IF_ERROR(volume.Open(path, &handle));
  } else if (const std::string kept = KeptValuesPath(wal_directory_);
             files() && shared_parts.empty() &&
             volume.Open(kept, &handle).ok()) {
    // A backup has been restored under the WALs that were here.
    if (access != Access::kReadOnly) {
      KVRAID_RETURN_IF_ERROR(
          NoteWalDirectory(volume, place_.path, wal_directory_));
      KVRAID_RETURN_IF_ERROR(volume.Rename(kept, path));
    }
  } else if (access == Access::kReadOnly) {
    // Any part will do for reading.
    if (shared_parts.empty()) return Status::OK();
    KVRAID_RETURN_IF_ERROR(volume.Open(shared_parts.front(), &handle));
  } else if (access == Access::kCreate || !shared_parts.empty() || files()) {
    KVRAID_RETURN_IF_ERROR(volume.Share(shared_parts, path));
    KVRAID_RETURN_IF_ERROR(volume.Open(path, &handle));
  } else {
    return Status::OK();
  }
  readers_ = place_.mount->ReadersOf(handle->inode());
  store_ = std::make_unique<ValueStore>(std::move(handle),
                                        place_.mount->array().options());
  if (const auto held = files())
    KVRAID_RETURN_IF_ERROR(held->CheckApartFrom(*store_));
  if (access == Access::kReadOnly) return Status::OK();
  inline_limit_ = place_.mount->array().options().inline_limit;
  // They are a checkpoint's, now taken in, or left by one that was cut short.
  for (const std::string& part : shared_parts) {
    KVRAID_RETURN_IF_ERROR(volume.Remove(part));
  }
  KVRAID_RETURN_IF_ERROR(NoteWalDirectory(volume, place_.path, wal_directory_));
  return store_->SkipGroupsBelow(files_end_);
}

std::shared_ptr<const ValueFiles> Values::files() const {
  MutexLock lock(mutex_);
  return files_;
}

void Values::ForgetFiles() {
  MutexLock lock(mutex_);
  files_.reset();
}

std::unique_ptr<Readers::View> Values::NewView(uint64_t epoch) const {
  return std::make_unique<Readers::View>(*readers_, epoch,
                                         store_ ? store_->NextGroup() : 0);
}

bool Values::Holds(GroupId group) const {
  if (group < files_end_) {
    const std::shared_ptr<const ValueFiles> held = files();
    if (held && held->Holds(group)) return true;
  }
  return store_ && store_->Holds(group);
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
    value.Reset();
    value.GetSelf()->clear();
    if (stored.kind != StoredValue::Kind::kLocation) {
      *lookup.status =
          Status::Corruption("a location in the mapping is damaged");
    } else if (cache_.Find(lookup.key, stored.location, &value)) {
      continue;
    } else if (options.read_tier == rocksdb::kBlockCacheTier) {
      *lookup.status = Status::Incomplete("the value is not in the cache");
    } else {
      reads.push_back({stored.location});
      readers.push_back(&lookup);
    }
  }
  Read(reads);
  for (size_t i = 0; i < reads.size(); ++i) {
    const auto& [key, value, status] = *readers[i];
    *status = Deliver(reads[i], briefly, value);
    if (status->ok() && options.fill_cache) {
      cache_.Offer(key, reads[i].location, value->ToStringView());
    }
  }
}

Status Values::Resolve(std::string_view stored, rocksdb::PinnableSlice* value) {
  rocksdb::ReadOptions options;
  options.fill_cache = false;
  Status status;
  value->PinSlice(stored, nullptr);
  const Lookup lookup{{}, value, &status};
  Resolve(options, {&lookup, 1});
  return status;
}

void Values::Read(std::span<RecordRead> reads) const {
  if (store_ && files_end_ == 0) return store_->Read(reads);
  const std::shared_ptr<const ValueFiles> held = files();
  while (!reads.empty()) {
    const auto in_files =
        std::ranges::find_if(reads, [&](const RecordRead& read) {
          const GroupId group = read.location.group;
          return !store_ ||
                 (group < files_end_ &&
                  ((held && held->Holds(group)) || !store_->Holds(group)));
        });
    if (store_) store_->Read({reads.begin(), in_files});
    if (in_files == reads.end()) return;
    in_files->status =
        held ? held->Read(&*in_files) : Status::NotFound("no such file");
    reads = {in_files + 1, reads.end()};
  }
}

Status Values::Store(Record record, bool compress, Claimant claimant,
                     Location* location) {
  Buffer compressed;
  if (compress) {
    compressed = Buffer(snappy::MaxCompressedLength(record.value.size()));
    size_t size = 0;
    snappy::RawCompress(record.value.data(), record.value.size(),
                        compressed.data(), &size);
    record.compressed = size < record.value.size() - record.value.size() / 8;
    if (record.compressed) record.value = compressed.view().substr(0, size);
  }
  return store_->Append(record, claimant, location);
}

}  // namespace kvraid
