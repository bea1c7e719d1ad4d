#ifndef KVRAID_MAPPING_VALUE_FILES_READER_H_
#define KVRAID_MAPPING_VALUE_FILES_READER_H_

#include <atomic>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "kvraid/store/value_store.h"

namespace rocksdb {
class FileSystem;
class FSRandomAccessFile;
}  // namespace rocksdb

namespace kvraid {

// The records of a database that was copied out of an array, as a checkpoint or
// through a backup. They are only read. Two files may have the same record.
// Thread-safe.
class ValueFileReader {
 public:
  // A group in one of the files.
  struct Entry {
    ValueGroup value_group;
    size_t file = 0;
    uint64_t offset = 0;
    Address reach;  // The highest address in it, or in any entry before it.
  };

  static Status Open(rocksdb::FileSystem& files,
                     const std::vector<std::string>& paths,
                     std::unique_ptr<ValueFileReader>* opened);
  ~ValueFileReader();

  // Those that have not been closed.
  std::vector<std::string> paths() const;
  // In the order of their addresses.
  const std::vector<Entry>& entries() const { return entries_; }
  uint64_t ArrayOf(const Entry& entry) const {
    return files_[entry.file].array_id;
  }
  // No address in them has this group or a higher one.
  GroupId end() const {
    return entries_.empty() ? 0 : entries_.back().reach.group + 1;
  }
  // The same, for the files that are from another array than `store`. It is an
  // error if that has records of its own under their addresses.
  Status FindForeignEnd(const ValueStore& store, GroupId* end) const;

  // NotFound if no open file has the record.
  Status Read(RecordRead* read) const;
  // The first entry of the large record at `address`, or null.
  const Entry* FindSplit(Address address) const;
  // Reads a packed group into `bytes`, and adds its records, which point there.
  Status ReadRecords(const Entry& entry, Buffer* bytes,
                     std::vector<LocatedRecord>* records) const;
  // For a file whose records are in a store now. Returns its path.
  std::string Close(size_t file);
  size_t file_count() const { return files_.size(); }

 private:
  struct File {
    std::string path;
    uint64_t array_id = 0;
    std::shared_ptr<rocksdb::FSRandomAccessFile>
        reader;  // Guarded by `mutex_`.
  };

  ValueFileReader();
  Status Add(rocksdb::FileSystem& files, const std::string& path);
  Status ReadPacked(const Entry& entry, RecordRead* read) const;
  Status ReadSplit(const Entry* entry, RecordRead* read) const;
  Status ReadBytes(size_t file, uint64_t offset, std::span<char> bytes) const;

  mutable Mutex mutex_;
  std::vector<File> files_;
  std::vector<Entry> entries_;
  std::atomic<size_t> closed_ = 0;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_VALUE_FILES_READER_H_
