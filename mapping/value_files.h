#ifndef KVRAID_MAPPING_VALUE_FILES_H_
#define KVRAID_MAPPING_VALUE_FILES_H_

#include <functional>
#include <map>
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
// through a backup. They are only read. Thread-safe once the files are added.
class ValueFiles {
 public:
  ValueFiles();
  ~ValueFiles();

  Status Add(rocksdb::FileSystem& files, const std::string& path);
  const std::vector<std::string>& paths() const { return paths_; }

  bool Holds(GroupId id) const { return groups_.contains(id); }
  // No group in them has this id or a higher one.
  GroupId end() const {
    return groups_.empty() ? 0 : groups_.rbegin()->first + 1;
  }

  // An error if `store` has a group of its own under an id of these files.
  Status CheckApartFrom(const ValueStore& store) const;

  Status Read(RecordRead* read) const;
  // Visits every record, a group at a time.
  Status ForEachGroup(
      const std::function<Status(std::span<const PlacedRecord>)>& visit) const;

 private:
  struct Entry {
    Group group;
    uint64_t array_id;
    size_t file;
    uint64_t offset;
  };

  Status ReadBytes(size_t file, uint64_t offset, std::span<char> bytes) const;

  std::vector<std::string> paths_;
  std::vector<std::unique_ptr<rocksdb::FSRandomAccessFile>> files_;
  std::map<GroupId, Entry> groups_;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_VALUE_FILES_H_
