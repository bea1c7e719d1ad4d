// Reads the records of a database that was copied out of an array, as a
// checkpoint or through a backup, from its value files. These are real files,
// and are never written. Two of them may have the same record. Every record's
// checksum is verified as it is read.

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

// Thread-safe.
class ValueFileReader {
 public:
  // A group in one of the files.
  struct Entry {
    ValueGroup value_group;
    size_t file = 0;
    uint64_t offset = 0;
    // The highest address in this entry, or in any entry before it.
    Address reach;
  };

  // Opens the value files at `paths`, and reads their directories. Fails if
  // files from different arrays have overlapping addresses.
  static Status Open(rocksdb::FileSystem& files,
                     const std::vector<std::string>& paths,
                     std::unique_ptr<ValueFileReader>* opened);
  ~ValueFileReader();

  // Returns the paths of the files that have not been closed.
  std::vector<std::string> paths() const;
  // Returns the groups of all files, in the order of their first addresses.
  const std::vector<Entry>& entries() const { return entries_; }
  uint64_t ArrayOf(const Entry& entry) const {
    return files_[entry.file].array_id;
  }
  // Returns a group id that is above that of every address in the files.
  GroupId end() const {
    return entries_.empty() ? 0 : entries_.back().reach.group + 1;
  }
  // Like end(), but only for the files that are from another array than
  // `store`. Returns an error if `store` has records of its own at their
  // addresses.
  Status FindForeignEnd(const ValueStore& store, GroupId* end) const;

  // Reads one record. Returns NotFound if no open file has it.
  Status Read(RecordRead* read) const;
  // Returns the first entry of the large record at `address`, or null.
  const Entry* FindSplit(Address address) const;
  // Reads a packed group into `bytes`, and appends its records to `records`.
  // They point into `bytes`.
  Status ReadRecords(const Entry& entry, Buffer* bytes,
                     std::vector<LocatedRecord>* records) const;
  // Closes a file whose records have been taken into a store, and returns its
  // path. Call it at most once for each file.
  std::string Close(size_t file);
  size_t file_count() const { return files_.size(); }

 private:
  struct File {
    std::string path;
    uint64_t array_id = 0;
    // Null once the file is closed. Guarded by `mutex_`.
    std::shared_ptr<rocksdb::FSRandomAccessFile> reader;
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
