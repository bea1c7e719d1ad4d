#include "mapping/value_files/reader.h"

#include <rocksdb/file_system.h>

#include <algorithm>
#include <cstring>

#include "mapping/value_files/format.h"

namespace kvraid {
namespace {

// Returns the error for addresses that two arrays both use. A location names no
// array, so it could be read from the wrong array's group.
Status MixedArrays(const std::string& path) {
  return Status::InvalidArgument(
      path + " is from another array than the WALs that are beside it",
      "restore a backup of this database, or restore without keep_log_files");
}

Address FirstOf(const ValueFileReader::Entry& entry) {
  return entry.value_group.first;
}

}  // namespace

ValueFileReader::ValueFileReader() = default;
ValueFileReader::~ValueFileReader() = default;

Status ValueFileReader::Open(rocksdb::FileSystem& files,
                             const std::vector<std::string>& paths,
                             std::unique_ptr<ValueFileReader>* opened) {
  opened->reset(new ValueFileReader);
  ValueFileReader& all = **opened;
  for (const std::string& path : paths)
    KVRAID_RETURN_IF_ERROR(all.Add(files, path));
  std::ranges::stable_sort(all.entries_, {}, FirstOf);
  const Entry* farthest = nullptr;
  for (Entry& entry : all.entries_) {
    entry.reach = entry.value_group.last();
    if (farthest != nullptr && entry.value_group.first <= farthest->reach &&
        all.ArrayOf(entry) != all.ArrayOf(*farthest))
      return MixedArrays(all.files_[entry.file].path);
    if (farthest == nullptr || entry.reach > farthest->reach) farthest = &entry;
    entry.reach = farthest->reach;
  }
  return Status::OK();
}

Status ValueFileReader::Add(rocksdb::FileSystem& files,
                            const std::string& path) {
  uint64_t file_size = 0;
  std::unique_ptr<rocksdb::FSRandomAccessFile> reader;
  KVRAID_RETURN_IF_ERROR(files.GetFileSize(path, {}, &file_size, nullptr));
  KVRAID_RETURN_IF_ERROR(files.NewRandomAccessFile(path, {}, &reader, nullptr));
  const size_t file = files_.size();
  files_.push_back({path, 0, std::move(reader)});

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
  if (directory.FileSize(offset) != file_size)
    return Status::Corruption(path, "has the wrong size");
  files_.back().array_id = directory.array_id;
  for (const ValueGroup& value_group : directory.groups) {
    entries_.push_back({value_group, file, offset});
    offset += SizeInValueFile(value_group.group);
  }
  return Status::OK();
}

std::vector<std::string> ValueFileReader::paths() const {
  MutexLock lock(mutex_);
  std::vector<std::string> paths;
  for (const File& file : files_) {
    if (file.reader) paths.push_back(file.path);
  }
  return paths;
}

Status ValueFileReader::FindForeignEnd(const ValueStore& store,
                                       GroupId* end) const {
  const Address own{store.adopted_end()};
  *end = 0;
  for (const Entry& entry : entries_) {
    if (ArrayOf(entry) == store.array_id()) continue;
    const Address last = entry.value_group.last();
    *end = std::max(*end, last.group + 1);
    if (last >= own &&
        !store.GroupsIn({std::max(own, entry.value_group.first), last.Next()})
             .empty())
      return MixedArrays(files_[entry.file].path);
  }
  return Status::OK();
}

Status ValueFileReader::Read(RecordRead* read) const {
  if (closed_ == files_.size()) return Status::NotFound();
  const Address address = read->location.address();
  Status status = NoSuchRecord(read->location);
  // Entries may overlap, so this goes back through all that may have the
  // address.
  for (auto entry = std::ranges::upper_bound(entries_, address, {}, FirstOf);
       status.IsNotFound() && entry != entries_.begin() &&
       (--entry)->reach >= address;) {
    if (entry->value_group.packed()) {
      status = ReadPacked(*entry, read);
    } else if (entry->value_group.first == address) {
      status = ReadSplit(&*entry, read);
    }
  }
  return status;
}

const ValueFileReader::Entry* ValueFileReader::FindSplit(
    Address address) const {
  const auto entry = std::ranges::lower_bound(entries_, address, {}, FirstOf);
  return entry != entries_.end() && entry->value_group.first == address &&
                 !entry->value_group.packed()
             ? &*entry
             : nullptr;
}

Status ValueFileReader::ReadPacked(const Entry& entry, RecordRead* read) const {
  const GroupShape& shape = entry.value_group.group.shape;
  const std::optional<Window> window =
      entry.value_group.WindowOf(read->location);
  if (!window || window->chunk >= shape.chunks ||
      uint64_t{window->offset} + window->length > shape.width)
    return NoSuchRecord(read->location);
  read->bytes = Buffer(window->length);
  KVRAID_RETURN_IF_ERROR(ReadBytes(
      entry.file,
      entry.offset + uint64_t{shape.width} * window->chunk + window->offset,
      {read->bytes.data(), window->length}));
  return entry.value_group.Find(read->bytes.view(), ArrayOf(entry),
                                read->location, &read->record);
}

Status ValueFileReader::ReadSplit(const Entry* entry, RecordRead* read) const {
  Location location = read->location;
  const uint64_t array_id = ArrayOf(*entry);
  read->bytes = Buffer(location.size);
  bool has_zeros = false;
  for (uint32_t done = 0;;) {
    const Buffer part =
        read->bytes.Part(done, entry->value_group.group.shape.size);
    KVRAID_RETURN_IF_ERROR(
        ReadBytes(entry->file, entry->offset, {part.data(), part.size()}));
    has_zeros |= part.view().find_first_not_of('\0') == std::string_view::npos;
    if ((done += part.size()) == location.size) break;
    const Address previous = entry->value_group.first;
    const auto next = std::ranges::upper_bound(entries_, previous, {}, FirstOf);
    if (next == entries_.end() || next->value_group.packed() ||
        !Continues(previous, next->value_group.first))
      return NoSuchRecord(location);
    entry = &*next;
  }
  const Status status =
      Record::Parse(read->bytes.view(), array_id, &location, &read->record);
  // A group of zeros means that the record was collected while the file was
  // being copied from the array.
  return !status.ok() && has_zeros ? NoSuchRecord(location) : status;
}

Status ValueFileReader::ReadRecords(const Entry& entry, Buffer* bytes,
                                    std::vector<LocatedRecord>* records) const {
  const GroupShape& shape = entry.value_group.group.shape;
  *bytes = Buffer(SizeInValueFile(entry.value_group.group));
  KVRAID_RETURN_IF_ERROR(
      ReadBytes(entry.file, entry.offset, {bytes->data(), bytes->size()}));
  for (int chunk = 0; chunk < shape.chunks; ++chunk) {
    KVRAID_RETURN_IF_ERROR(entry.value_group.ParseChunk(
        bytes->view().substr(size_t{shape.width} * chunk, shape.width), chunk,
        ArrayOf(entry), records));
  }
  return Status::OK();
}

std::string ValueFileReader::Close(size_t file) {
  // Declared first, so that the file closes after the mutex is released.
  std::shared_ptr<rocksdb::FSRandomAccessFile> reader;
  MutexLock lock(mutex_);
  reader.swap(files_[file].reader);
  ++closed_;
  return files_[file].path;
}

Status ValueFileReader::ReadBytes(size_t file, uint64_t offset,
                                  std::span<char> bytes) const {
  std::shared_ptr<rocksdb::FSRandomAccessFile> reader;
  {
    MutexLock lock(mutex_);
    reader = files_[file].reader;
  }
  if (!reader) return Status::NotFound(files_[file].path, "has been adopted");
  Slice result;
  KVRAID_RETURN_IF_ERROR(
      reader->Read(offset, bytes.size(), {}, &result, bytes.data(), nullptr));
  if (result.size() != bytes.size())
    return Status::Corruption(files_[file].path, "ends early");
  std::memmove(bytes.data(), result.data(), result.size());
  return Status::OK();
}

}  // namespace kvraid
