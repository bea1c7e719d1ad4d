#ifndef KVRAID_MAPPING_VALUES_VALUES_H_
#define KVRAID_MAPPING_VALUES_VALUES_H_

#include <algorithm>
#include <functional>
#include <map>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "kvraid/store/packer.h"
#include "mapping/compression/family_compressor.h"
#include "mapping/encoding/edits.h"
#include "mapping/encoding/stored_value.h"
#include "mapping/mount/mount.h"
#include "mapping/tree/families.h"
#include "mapping/value_files/reader.h"
#include "mapping/values/value_cache.h"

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

// A store on an array that this process does not hold. Thread-safe.
class RemoteStore {
 public:
  virtual ~RemoteStore() = default;

  // Of each record it gives only the value, its compression and its dictionary.
  virtual void Read(std::span<RecordRead> reads) = 0;
  // The array's properties, by their names.
  virtual std::map<std::string, uint64_t> Properties() = 0;
};

// All of one database's separated values: in a store if it is on an array, and
// in value files if it is a copy that has not been taken into one. Thread-safe.
class Values {
 public:
  enum class Access { kCreate, kReadWrite, kReadOnly };

  // `resolved` is where the `database` directory leads, and `wal_directory` is
  // where its WALs are below the same array's root. With a `remote` store, the
  // place is not on an array.
  static Status Open(rocksdb::FileSystem& files, const std::string& database,
                     const ResolvedPath& resolved,
                     const std::string& wal_directory, Access access,
                     std::shared_ptr<rocksdb::Cache> cache,
                     std::shared_ptr<RemoteStore> remote,
                     std::unique_ptr<Values>* values);

  const ResolvedPath& directory() const { return resolved_; }
  // Below the array's root.
  const std::string& wal_directory() const { return wal_directory_; }
  // Null on the host, where new values stay in the LSM tree.
  ValueStore* store() const { return store_.get(); }
  // The inode by which it refers to its store, if it has one.
  InodeId inode() const { return handle_->inode(); }
  // Null unless it has a store, and is open for writing.
  Packer* packer() const { return packer_.get(); }
  // Null if it was opened with none.
  ValueFileReader* files() const { return files_.get(); }
  RemoteStore* remote() const { return remote_.get(); }
  ValueCache& cache() { return cache_; }

  // Replaces `value` by what the application's operator makes of it and the
  // operands.
  using Merger = std::function<Status(
      FamilyKey key, const StoredValue& unmerged, std::string* value)>;
  // For stored values that are unmerged. Call it before any is resolved.
  void set_merger(Merger merger) { merger_ = std::move(merger); }

  // Reads in parallel. Values that the caller keeps only `briefly` stay in the
  // larger buffers that they were read into.
  void Resolve(const rocksdb::ReadOptions& options,
               std::span<const Lookup> lookups, bool briefly = false);
  // Gets the value at a location that may be another key's. Returns false if it
  // is, or on any error.
  bool TryGet(const rocksdb::ReadOptions& options, FamilyKey key,
              const Location& location, rocksdb::PinnableSlice* value);
  // For one stored value, leaving the cache as it is.
  Status Resolve(FamilyKey key, std::string_view stored,
                 rocksdb::PinnableSlice* value);
  // The same for a location, whatever operands lie over it.
  Status ResolveBase(const Location& location, rocksdb::PinnableSlice* value);
  // Gives edits that have stored values their own, which `buffers` then keeps.
  Status Resolve(std::span<Edit> edits,
                 std::vector<rocksdb::PinnableSlice>* buffers);
  // The records themselves, past the caches. One whose dictionary cannot be
  // read has that error.
  void Read(std::span<RecordRead> reads) const;

  // Whether it is large enough for a record. Compress() has the last word.
  bool ShouldSeparate(std::string_view value) const {
    return packer_ && value.size() >= inline_limit();
  }
  // For such a value, of a `family` that may be null. Nothing if it is to stay
  // in the tree after all.
  std::optional<CompressedValue> Compress(const Family* family,
                                          std::string_view key,
                                          std::string_view value) const;
  // Stores the record's value in the `compressed` form. See Packer::Append().
  Status Store(Record record, const CompressedValue& compressed,
               Location* location, GroupPin* pin,
               std::optional<SpacePriority> merged_for = std::nullopt);

 private:
  Values(ResolvedPath resolved, std::string wal_directory,
         std::shared_ptr<rocksdb::Cache> cache)
      : resolved_(std::move(resolved)),
        wal_directory_(std::move(wal_directory)),
        cache_(std::move(cache),
               resolved_.on_array() ? &resolved_.mount->keys_read() : nullptr) {
  }
  // Gives the path of the inode that refers to its store, or nothing.
  Status FindStore(const std::vector<std::string>& in_store, Access access,
                   std::string* path);
  Status OpenStore(const std::vector<std::string>& in_store, Access access);

  Status ResolveUnmerged(FamilyKey key, rocksdb::PinnableSlice* value);
  uint64_t inline_limit() const {
    return *resolved_.mount->array().options().inline_limit;
  }
  // Gives `value` what a record that was read stands for. See Resolve().
  Status Deliver(RecordRead& read, bool briefly,
                 rocksdb::PinnableSlice* value) const;
  void ReadRecords(std::span<RecordRead> reads) const;
  void ReadFromStore(std::span<RecordRead> reads) const;

  const ResolvedPath resolved_;
  const std::string wal_directory_;
  std::unique_ptr<Volume::Handle> handle_;
  std::unique_ptr<ValueStore> store_;
  std::unique_ptr<Packer> packer_;
  std::unique_ptr<ValueFileReader> files_;
  std::shared_ptr<RemoteStore> remote_;
  ValueCache cache_;
  DictionaryCache dictionaries_;
  Merger merger_;
};

// The error for a location whose record is not there.
Status MissingValue(const Status& not_found);
// Whether `status` is that. The record has been collected, so the location was
// out of date, unless the database is damaged.
bool IsMissingValue(const Status& status);

// A read of the latest state pins nothing, so a key can be written again and
// its record collected between the look at the tree and the read. Call this
// after such a read: it repeats it with `read`, a few times, while any value is
// missing.
template <typename Function>
void ReadAgainWhileMissing(std::span<const Lookup> lookups, Function read) {
  constexpr int kMostRepeats = 8;
  const auto is_missing = [](const Lookup& lookup) {
    return IsMissingValue(*lookup.status);
  };
  for (int i = 0; i < kMostRepeats && std::ranges::any_of(lookups, is_missing);
       ++i) {
    for (const Lookup& lookup : lookups) {
      lookup.value->Reset();
      *lookup.status = Status::OK();
    }
    read();
  }
}

}  // namespace kvraid

#endif  // KVRAID_MAPPING_VALUES_VALUES_H_
