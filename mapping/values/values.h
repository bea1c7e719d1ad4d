// One database's separated values, wherever they are: in a store on an array,
// in real value files if it is a copy that has not been adopted into a store,
// or behind the process that holds the array. Values turns what the tree stores
// for a key into the application's value, and stores new values as records.
//
// A record that has been collected reads as a Corruption that IsMissingValue()
// recognizes, and never as an absent key.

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

// A request to turn what the tree stores for a key into its value.
struct Lookup {
  FamilyKey key;
  // Holds the stored bytes on the way in. On the way out it holds the value, or
  // nothing after a failure.
  rocksdb::PinnableSlice* value;
  Status* status;  // A lookup that has failed already is skipped.
};

// A store on an array that this process does not hold. Thread-safe.
class RemoteStore {
 public:
  virtual ~RemoteStore() = default;

  // Reads records, but fills in only the value, compression and dictionary of
  // each.
  virtual void Read(std::span<RecordRead> reads) = 0;
  // Returns the array's properties, by name.
  virtual std::map<std::string, uint64_t> Properties() = 0;
};

// Thread-safe.
class Values {
 public:
  enum class Access { kCreate, kReadWrite, kReadOnly };

  // Opens the values of the database in the directory `database`. `resolved` is
  // that directory's resolved path, and `wal_directory` is the path of its WALs
  // below the same array's root. `cache` is the block cache, and may be null.
  // `remote` is null unless another process serves the values, in which case
  // `resolved` is not on an array. Returns Corruption if the database has
  // neither a store nor value files.
  static Status Open(rocksdb::FileSystem& files, const std::string& database,
                     const ResolvedPath& resolved,
                     const std::string& wal_directory, Access access,
                     std::shared_ptr<rocksdb::Cache> cache,
                     std::shared_ptr<RemoteStore> remote,
                     std::unique_ptr<Values>* values);

  const ResolvedPath& directory() const { return resolved_; }
  // The directory of the WALs, below the array's root.
  const std::string& wal_directory() const { return wal_directory_; }
  // Null unless the database has a store on an array that this process holds.
  // Without one, new values stay in the tree.
  ValueStore* store() const { return store_.get(); }
  // The inode by which the database refers to its store. It must have a store.
  InodeId inode() const { return handle_->inode(); }
  // Null unless the database has a store and is open for writing.
  Packer* packer() const { return packer_.get(); }
  // Null if the database had no real value files when it was opened.
  ValueFileReader* files() const { return files_.get(); }
  RemoteStore* remote() const { return remote_.get(); }
  ValueCache& cache() { return cache_; }

  // Given the base value of `unmerged` in `value`, replaces it by what the
  // application's merge operator makes of it and the operands.
  using Merger = std::function<Status(
      FamilyKey key, const StoredValue& unmerged, std::string* value)>;
  // Sets the function that resolves unmerged stored values. Call it before any
  // is resolved.
  void set_merger(Merger merger) { merger_ = std::move(merger); }

  // Replaces each lookup's stored bytes by the value, or sets its status to the
  // error. It uses the cache as `options` allow, and reads records in parallel.
  // `briefly` says that the caller will not keep the values for long, so they
  // are not copied out of the larger buffers that they were read into.
  void Resolve(const rocksdb::ReadOptions& options,
               std::span<const Lookup> lookups, bool briefly = false);
  // Gets the value at a location that may belong to another key. Returns false
  // if it does, or on any error.
  bool TryGet(const rocksdb::ReadOptions& options, FamilyKey key,
              const Location& location, rocksdb::PinnableSlice* value);
  // Resolves one stored value, and adds nothing to the cache. `value` may point
  // into `stored`.
  Status Resolve(FamilyKey key, std::string_view stored,
                 rocksdb::PinnableSlice* value);
  // Reads the value at `location`, bypassing the cache. It is for the base of a
  // merge, and applies no operands.
  Status ResolveBase(const Location& location, rocksdb::PinnableSlice* value);
  // Replaces the stored values in `edits` by the application's values, whose
  // bytes `buffers` then owns.
  Status Resolve(std::span<Edit> edits,
                 std::vector<rocksdb::PinnableSlice>* buffers);
  // Reads the records themselves, bypassing the caches, and does not decompress
  // them. A record whose dictionary cannot be read gets the dictionary's error.
  void Read(std::span<RecordRead> reads) const;

  // Whether the database can store records, and `value` is large enough for
  // one. Compress() may still decide to leave it in the tree.
  bool ShouldSeparate(std::string_view value) const {
    return packer_ && value.size() >= inline_limit();
  }
  // Returns the form in which to store a value that ShouldSeparate(), or
  // nothing if it is to stay in the tree after all. With a null `family` it is
  // not compressed.
  std::optional<CompressedValue> Compress(const Family* family,
                                          std::string_view key,
                                          std::string_view value) const;
  // Stores the record, with its value in the `compressed` form, and any
  // dictionary that it needs. See Packer::Append() for the other parameters.
  Status Store(Record record, const CompressedValue& compressed,
               Location* location, GroupPin* pin,
               std::optional<SpacePriority> undated_priority = std::nullopt);

 private:
  Values(ResolvedPath resolved, std::string wal_directory,
         std::shared_ptr<rocksdb::Cache> cache)
      : resolved_(std::move(resolved)),
        wal_directory_(std::move(wal_directory)),
        cache_(std::move(cache),
               resolved_.on_array() ? &resolved_.mount->keys_read() : nullptr) {
  }
  // Gives the path of the inode that refers to the database's store, or an
  // empty path if there is none. It creates that inode if a writer needs one.
  // `in_store` has the paths of the directory's value files that are inodes
  // referring to a store.
  Status FindStore(const std::vector<std::string>& in_store, Access access,
                   std::string* path);
  Status OpenStore(const std::vector<std::string>& in_store, Access access);

  Status ResolveUnmerged(FamilyKey key, rocksdb::PinnableSlice* value);
  uint64_t inline_limit() const {
    return *resolved_.mount->array().options().inline_limit;
  }
  // Puts the value of a record that has been read into `value`, decompressing
  // it if need be. See Resolve() for `briefly`.
  Status Deliver(RecordRead& read, bool briefly,
                 rocksdb::PinnableSlice* value) const;
  // Reads each record from the value files if they have it, and otherwise from
  // the local or remote store.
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

// Returns the error for a location whose record does not exist.
Status MissingValue(const Status& not_found);
// Whether `status` came from MissingValue(). If so, the record has been
// collected and the location was out of date, unless the database is damaged.
bool IsMissingValue(const Status& status);

// Retries a read, a few times at most, while any of its values is missing.
// `read` must fill and resolve all of `lookups` again.
//
// Call it after a read of the latest state. Such a read pins nothing, so a key
// can be written again, and its old record collected, between reading the tree
// and reading the record.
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
