#include "mapping/value_files.h"

#include <rocksdb/file_system.h>

#include <algorithm>
#include <cstring>

#include "mapping/fs/value_file.h"

namespace kvraid {

ValueFiles::ValueFiles() = default;
ValueFiles::~ValueFiles() = default;

namespace {

// A location names no array, so it would be read from the wrong one's group.
Status MixedArrays(const std::string& path) {
  return Status::InvalidArgument(
      path + " is from another array than the WALs that are beside it",
      "restore a backup of this database, or restore without keep_log_files");
}

}  // namespace

Status ValueFiles::Add(rocksdb::FileSystem& files, const std::string& path) {
  uint64_t file_size = 0;
  KVRAID_RETURN_IF_ERROR(files.GetFileSize(path, {}, &file_size, nullptr));
  const size_t file = files_.size();
  paths_.push_back(path);
  KVRAID_RETURN_IF_ERROR(
      files.NewRandomAccessFile(path, {}, &files_.emplace_back(), nullptr));

  std::string header(ValueFileDirectory::kPrefixSize, '\0');
  uint64_t offset = 0;
  KVRAID_RETURN_IF_ERROR(ReadBytes(file, 0, header));
  KVRAID_RETURN_IF_ERROR(
      WithContext(path, ValueFileDirectory::HeaderSize(header, &offset)));
  header.resize(std::min(offset, file_size));
  KVRAID_RETURN_IF_ERROR(ReadBytes(file, 0, header));
  ValueFileDirectory directory;
  KVRAID_RETURN_IF_ERROR(
      WithContext(path, ValueFileDirectory::Decode(header, &directory)));
  for (const Group& group : directory.groups) {
    if (Holds(group.key.id) &&
        groups_.at(group.key.id).array_id != directory.array_id)
      return MixedArrays(path);
    groups_[group.key.id] = {group, directory.array_id, file, offset};
    offset += SizeInValueFile(group);
  }
  return offset == file_size ? Status::OK()
                             : Status::Corruption(path, "has the wrong size");
}

Status ValueFiles::CheckApartFrom(const ValueStore& store) const {
  for (const auto& [id, entry] : groups_) {
    if (entry.array_id != store.array_id() && store.Holds(id))
      return MixedArrays(paths_[entry.file]);
  }
  return Status::OK();
}

Status ValueFiles::Read(RecordRead* read) const {
  Location location = read->location;
  std::vector<std::pair<const Entry*, uint32_t>> parts;  // With their lengths.
  GroupId id = location.group;
  for (uint32_t left = location.size; left > 0; left -= parts.back().second) {
    const auto found = groups_.find(id++);
    if (found == groups_.end()) {
      return Status::Corruption("a value file of the database is missing");
    }
    parts.emplace_back(&found->second,
                       std::min(left, found->second.group.shape.size));
  }
  read->bytes = Buffer(location.size);
  char* out = read->bytes.data();
  for (const auto& [entry, length] : parts) {
    KVRAID_RETURN_IF_ERROR(
        ReadBytes(entry->file,
                  entry->offset + location.chunk * entry->group.shape.width +
                      location.offset,
                  {out, length}));
    out += length;
  }
  return Record::Parse(read->bytes.view(), groups_.at(location.group).array_id,
                       &location, &read->record);
}

Status ValueFiles::ForEachGroup(
    const std::function<Status(std::span<const PlacedRecord>)>& visit) const {
  for (const auto& [id, entry] : groups_) {
    const GroupShape& shape = entry.group.shape;
    std::vector<PlacedRecord> records;
    std::string bytes(SizeInValueFile(entry.group), '\0');
    KVRAID_RETURN_IF_ERROR(ReadBytes(entry.file, entry.offset, bytes));
    RecordRead split{.location = {.group = id, .size = Record::SizeOf(bytes)}};
    if (IsPacked(entry.group.key.slab)) {
      for (int chunk = 0; chunk < shape.chunks; ++chunk) {
        KVRAID_RETURN_IF_ERROR(
            ParseChunk(std::string_view(bytes).substr(
                           size_t{shape.width} * chunk, shape.width),
                       entry.array_id, id, chunk, &records));
      }
    } else if (split.location.size >= shape.size && Read(&split).ok()) {
      // Otherwise it goes on from the group before, or was never finished.
      records.push_back({split.location, split.record});
    }
    KVRAID_RETURN_IF_ERROR(visit(records));
  }
  return Status::OK();
}

Status ValueFiles::ReadBytes(size_t file, uint64_t offset,
                             std::span<char> bytes) const {
  Slice result;
  KVRAID_RETURN_IF_ERROR(files_[file]->Read(offset, bytes.size(), {}, &result,
                                            bytes.data(), nullptr));
  if (result.size() != bytes.size()) {
    return Status::Corruption(paths_[file], "ends early");
  }
  std::memmove(bytes.data(), result.data(), result.size());
  return Status::OK();
}

}  // namespace kvraid
