#ifndef KVRAID_MAPPING_COMPAT_ROCKSDB_VERSION_H_
#define KVRAID_MAPPING_COMPAT_ROCKSDB_VERSION_H_

// What differs between the versions of RocksDB that KVRAID builds against, 7.8
// to 11.8. Calls go through the functions here. Only an override of a method
// that some versions lack, or a hook on such a function, uses the macro.

#include <rocksdb/cache.h>
#include <rocksdb/db.h>
#include <rocksdb/version.h>

#include <memory>
#include <utility>

#define KVRAID_ROCKSDB_SINCE(major, minor) \
  (ROCKSDB_MAJOR * 100 + ROCKSDB_MINOR >= (major)*100 + (minor))

static_assert(KVRAID_ROCKSDB_SINCE(7, 8) && !KVRAID_ROCKSDB_SINCE(11, 9),
              "KVRAID knows the methods of RocksDB 7.8 to 11.8, and no others");

#if KVRAID_ROCKSDB_SINCE(8, 0)
#include <rocksdb/advanced_cache.h>
#endif

namespace kvraid {

// What the library's DB::Open() and its like put a database into.
#if KVRAID_ROCKSDB_SINCE(9, 11)
using OpenedDb = std::unique_ptr<rocksdb::DB>;
#else
using OpenedDb = rocksdb::DB*;
#endif

// Passes a `Target*` as an argument for which a `Given*` is wanted. The target
// gets the database when the whole expression has been evaluated.
template <typename Target, typename Given>
class DbArgument {
 public:
  explicit DbArgument(Target* target) : target_(target) {}
  DbArgument(const DbArgument&) = delete;
  DbArgument& operator=(const DbArgument&) = delete;
  ~DbArgument() { *target_ = static_cast<Target>(Release(given_)); }

  // NOLINTNEXTLINE(google-explicit-constructor): that is its purpose.
  operator Given*() { return &given_; }

 private:
  static rocksdb::DB* Release(rocksdb::DB* db) { return db; }
  static rocksdb::DB* Release(std::unique_ptr<rocksdb::DB>& db) {
    return db.release();
  }

  Target* const target_;
  Given given_{};
};
// For a call to the library, as in DB::Open(options, name, Into(&db)).
using Into = DbArgument<rocksdb::DB*, OpenedDb>;
// For a hook, which calls a function of ours.
using IntoOpened = DbArgument<OpenedDb, rocksdb::DB*>;

// What an OptimisticTransactionDB is stacked on.
#if KVRAID_ROCKSDB_SINCE(11, 0)
using StackedDb = std::unique_ptr<rocksdb::DB>;
#else
using StackedDb = rocksdb::DB*;
#endif

// A transaction that bypasses the memtable gives the tree its index, which has
// the application's values. So none may. This takes either kind of options.
template <typename Options>
Options WithoutMemtableBypass(Options options) {
  if constexpr (requires { options.txn_commit_bypass_memtable_threshold; })
    options.txn_commit_bypass_memtable_threshold = UINT32_MAX;
  if constexpr (requires { options.commit_bypass_memtable; })
    options.commit_bypass_memtable = false;
  if constexpr (requires { options.large_txn_commit_optimize_threshold; })
    options.large_txn_commit_optimize_threshold =
        Options().large_txn_commit_optimize_threshold;
  if constexpr (requires { options.large_txn_commit_optimize_byte_threshold; })
    options.large_txn_commit_optimize_byte_threshold =
        Options().large_txn_commit_optimize_byte_threshold;
  return options;
}

template <typename TransactionDbOptions>
bool HasSecondaryIndices(const TransactionDbOptions& options) {
  if constexpr (requires { options.secondary_indices; })
    return !options.secondary_indices.empty();
  return false;
}

// Undoes one DisableFileDeletions().
inline rocksdb::Status EnableFileDeletions(rocksdb::DB& db) {
#if KVRAID_ROCKSDB_SINCE(9, 0)
  return db.EnableFileDeletions();
#else
  return db.EnableFileDeletions(/*force=*/false);
#endif
}

// Gives `object` to the cache, which calls `kFree` on it even if it has no
// room. With a `handle` the entry is pinned, or else that stays null and the
// object stays the caller's.
template <void (*kFree)(void*)>
void GiveToCache(
    rocksdb::Cache& cache, const rocksdb::Slice& key, void* object,
    size_t charge,
    rocksdb::Cache::Priority priority = rocksdb::Cache::Priority::LOW,
    rocksdb::Cache::Handle** handle = nullptr) {
#if KVRAID_ROCKSDB_SINCE(7, 10)
  static const rocksdb::Cache::CacheItemHelper helper(
      rocksdb::CacheEntryRole::kMisc,
      [](void* unwanted, rocksdb::MemoryAllocator*) { kFree(unwanted); });
  cache.Insert(key, object, &helper, charge, handle, priority)
      .PermitUncheckedError();
#else
  cache
      .Insert(
          key, object, charge,
          [](const rocksdb::Slice&, void* unwanted) { kFree(unwanted); },
          handle, priority)
      .PermitUncheckedError();
#endif
}

// RocksDB refuses options that were marked for another kind of read.
template <typename ReadOptions>
ReadOptions ForAnyRead(ReadOptions options) {
  if constexpr (requires { options.io_activity; })
    options.io_activity = ReadOptions().io_activity;
  return options;
}

// The options for an iterator over the tree that is to show stored values, and
// to keep the state on which it was opened.
inline rocksdb::ReadOptions ForTreeIterator(rocksdb::ReadOptions options) {
#if KVRAID_ROCKSDB_SINCE(9, 8)
  options.allow_unprepared_value = false;
#endif
#if KVRAID_ROCKSDB_SINCE(10, 0)
  options.auto_refresh_iterator_with_snapshot = false;
#endif
  return options;
}

// Whether a Corruption is what RocksDB makes of a merge operator's failure.
inline bool IsFailedMerge(const rocksdb::Status& status) {
  const std::string text = status.ToString();
  return text.find("Could not perform merge") != std::string::npos ||
         // So 7.8 calls one that fails over a value in a table.
         (!KVRAID_ROCKSDB_SINCE(8, 0) &&
          text.find("corrupted key for") != std::string::npos) ||
         text.find("Merge operator failed") != std::string::npos;
}

// Whether it says something of its files that a copy would belie.
template <typename IngestExternalFileArg>
bool DescribesItsFiles(const IngestExternalFileArg& arg) {
  if constexpr (requires { arg.file_infos; }) {
    if (!arg.file_infos.empty()) return true;
  }
  return !arg.files_checksums.empty();
}

// Whether the options ask for checks that only RocksDB's skip list makes.
inline bool ChecksMemtable(
    [[maybe_unused]] const rocksdb::ColumnFamilyOptions& options) {
#if KVRAID_ROCKSDB_SINCE(9, 6)
  return options.paranoid_memory_checks ||
         options.memtable_protection_bytes_per_key > 0;
#else
  return false;
#endif
}

// Whether RocksDB would itself take values out of a batch as it is written.
inline bool WritesBlobsDirectly(
    [[maybe_unused]] const rocksdb::ColumnFamilyOptions& options) {
#if KVRAID_ROCKSDB_SINCE(11, 8)
  return options.enable_blob_direct_write;
#else
  return false;
#endif
}

}  // namespace kvraid

#endif  // KVRAID_MAPPING_COMPAT_ROCKSDB_VERSION_H_
