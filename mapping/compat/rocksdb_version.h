// What differs between the versions of RocksDB that KVRAID builds against, 7.8
// to 11.8. Other code calls the functions here, and does not test the version
// itself. Only an override of a method that some versions lack, or a hook on
// such a function, uses KVRAID_ROCKSDB_SINCE.

#ifndef KVRAID_MAPPING_COMPAT_ROCKSDB_VERSION_H_
#define KVRAID_MAPPING_COMPAT_ROCKSDB_VERSION_H_

#include <rocksdb/cache.h>
#include <rocksdb/db.h>
#include <rocksdb/version.h>

#include <array>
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

// The type in which RocksDB's DB::Open() and similar functions return a
// database.
#if KVRAID_ROCKSDB_SINCE(9, 11)
using OpenedDb = std::unique_ptr<rocksdb::DB>;
#else
using OpenedDb = rocksdb::DB*;
#endif

// Adapts an output argument between a raw pointer and a unique_ptr: it passes a
// `Target*` to a function that wants a `Given*`. The target gets the database
// only when the whole expression has been evaluated.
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
// For a call to RocksDB, as in DB::Open(options, name, Into(&db)).
using Into = DbArgument<rocksdb::DB*, OpenedDb>;
// For a hook, which has RocksDB's signature and calls a function of KVRAID's.
using IntoOpened = DbArgument<OpenedDb, rocksdb::DB*>;

// The type in which an OptimisticTransactionDB is given its base database.
#if KVRAID_ROCKSDB_SINCE(11, 0)
using StackedDb = std::unique_ptr<rocksdb::DB>;
#else
using StackedDb = rocksdb::DB*;
#endif

// Returns `options`, which are TransactionOptions or TransactionDBOptions, with
// every way to bypass the memtable turned off. A transaction that bypasses it
// hands the tree its WriteBatchWithIndex, which has the application's values
// and not locations.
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

// A key in a cache. It has 16 bytes, as some of RocksDB's caches require.
struct CacheKey : std::array<uint64_t, 2> {
  // NOLINTNEXTLINE(google-explicit-constructor): a cache takes a Slice.
  operator rocksdb::Slice() const {
    return {reinterpret_cast<const char*>(data()), sizeof *this};
  }
};

// Inserts `object` into the cache, which calls `kFree` on it when it drops the
// entry, or at once if it has no room. With a `handle`, the entry is pinned. If
// the cache then refuses it, `*handle` stays null and the object stays the
// caller's.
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

// Returns `options` with `io_activity` cleared, since RocksDB refuses options
// that were marked for another kind of read.
template <typename ReadOptions>
ReadOptions ForAnyRead(ReadOptions options) {
  if constexpr (requires { options.io_activity; })
    options.io_activity = ReadOptions().io_activity;
  return options;
}

// Returns `options` for an iterator over the tree that must always have its
// stored value ready, and must keep the state on which it was opened.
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
         // Before 8.0, this reports a merge that fails over a value in a table.
         (!KVRAID_ROCKSDB_SINCE(8, 0) &&
          text.find("corrupted key for") != std::string::npos) ||
         text.find("Merge operator failed") != std::string::npos;
}

// Whether `arg` gives facts about its files, such as their checksums, that
// would be false of copies with locations in place of values.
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
