#ifndef KVRAID_MAPPING_VALUES_H_
#define KVRAID_MAPPING_VALUES_H_

#include <memory>
#include <span>
#include <string>
#include <vector>

#include "mapping/fs/mount.h"
#include "mapping/stored_value.h"
#include "mapping/value_cache.h"
#include "mapping/value_files.h"

namespace rocksdb {
class FileSystem;
struct ReadOptions;
}  // namespace rocksdb

namespace kvraid {

// A value to be got from what the LSM tree holds for it.
struct Lookup {
  FamilyKey key;
  // On the way in, the stored bytes; on the way out, the value or nothing.
  rocksdb::PinnableSlice* value;
  Status* status;  // A lookup that has failed already is skipped.
};

// All of one database's separated values: in its store if it is on an array,
// and in value files if it is a copy that has not been taken into one.
// Thread-safe.
class Values {
 public:
  enum class Access { kCreate, kReadWrite, kReadOnly };

  // `place` is where the `database` directory leads, and `wal_directory` is
  // where its WALs are below the same array's root.
  static Status Open(rocksdb::FileSystem& files, const std::string& database,
                     const Place& place, const std::string& wal_directory,
                     Access access, std::shared_ptr<rocksdb::Cache> cache,
                     std::unique_ptr<Values>* values);

  const Place& place() const { return place_; }
  // Below the array's root.
  const std::string& wal_directory() const { return wal_directory_; }
  // Null on the host, where new values stay in the LSM tree.
  ValueStore* store() const { return store_.get(); }
  Readers& readers() const { return *readers_; }
  ValueCache& cache() { return cache_; }
  // Null if there are none.
  std::shared_ptr<const ValueFiles> files() const;
  void ForgetFiles();

  // For a snapshot or iterator, during the visit of `epoch` that made it.
  std::unique_ptr<Readers::View> NewView(uint64_t epoch) const;
  // False once a group has been released.
  bool Holds(GroupId group) const;

  // Reads in parallel. The caller holds a visit or a view. Values that it keeps
  // only `briefly` stay in the larger buffers that they were read into.
  void Resolve(const rocksdb::ReadOptions& options,
               std::span<const Lookup> lookups, bool briefly = false);
  // For one stored value, leaving the cache as it is.
  Status Resolve(std::string_view stored, rocksdb::PinnableSlice* value);
  // The records themselves, past the cache.
  void Read(std::span<RecordRead> reads) const;

  bool ShouldSeparate(std::string_view value) const {
    return value.size() >= inline_limit_;
  }
  // With `compress`, stores the value in Snappy's form if that is an eighth
  // less.
  Status Store(Record record, bool compress, Claimant claimant,
               Location* location);

 private:
  Values(Place place, std::string wal_directory,
         std::shared_ptr<rocksdb::Cache> cache)
      : place_(std::move(place)),
        wal_directory_(std::move(wal_directory)),
        cache_(std::move(cache)) {}
  Status OpenStore(const std::vector<std::string>& shared_parts, Access access);

  const Place place_;
  const std::string wal_directory_;
  std::unique_ptr<ValueStore> store_;
  std::shared_ptr<Readers> readers_ = std::make_shared<Readers>();
  size_t inline_limit_ = SIZE_MAX;
  ValueCache cache_;
  GroupId files_end_ = 0;  // Groups from here on are not in the files.
  mutable Mutex mutex_;
  std::shared_ptr<const ValueFiles> files_ GUARDED_BY(mutex_);
};

// The value that `record` stands for.
Status Uncompress(const Record& record, std::string* value);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_VALUES_H_
