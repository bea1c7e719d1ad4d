#include "mapping/gc/image_scan.h"

#include <rocksdb/comparator.h>
#include <rocksdb/db.h>
#include <rocksdb/table.h>

#include "devices/base/process_life.h"
#include "mapping/compat/rocksdb_version.h"
#include "mapping/compat/silent_logger.h"
#include "mapping/directory/other_directories.h"
#include "mapping/encoding/location_scan.h"
#include "mapping/gc/raw_file_scan.h"
#include "mapping/gc/wal_replay.h"

namespace kvraid {
namespace {

// Reads the newest OPTIONS file. Leaves `text` alone if there is none.
Status ReadOptionsFile(const DirectoryImage& image, std::string* text) {
  std::string_view newest;
  for (const auto& [name, entry] : image.files()) {
    if (IsOptionsName(name) && name.size() >= newest.size()) newest = name;
  }
  return newest.empty() ? Status::OK() : image.ReadWhole(newest, text);
}

// Returns the comparator that `family` probably has. A wrong guess is safe,
// since RocksDB checks it against the name in the MANIFEST.
const rocksdb::Comparator* ComparatorOf(const std::string& family,
                                        std::string_view options_file,
                                        const Comparators& known) {
  constexpr std::string_view kField = " comparator=";
  const size_t field = options_file.find(
      kField, options_file.find("[CFOptions \"" + family + "\"]"));
  if (field == std::string_view::npos) return rocksdb::BytewiseComparator();
  std::string_view name = options_file.substr(field + kField.size());
  name = name.substr(0, name.find('\n'));
  if (name == rocksdb::ReverseBytewiseComparator()->Name())
    return rocksdb::ReverseBytewiseComparator();
  const auto found = known.find({family, std::string(name)});
  return found != known.end() ? found->second : rocksdb::BytewiseComparator();
}

// Returns options that can open any image in `env`, with little memory.
rocksdb::Options OptionsIn(rocksdb::Env& env) {
  rocksdb::Options options;
  options.env = &env;
  options.info_log = std::make_shared<SilentLogger>();
  // An image has every table in one directory, whichever of the `db_paths` it
  // was in.
  constexpr size_t kMostPaths = 4;
  options.db_paths.assign(kMostPaths, {DirectoryImage::kPath, UINT64_MAX});
  options.allow_2pc = true;
  options.max_open_files = 64;
  options.max_file_opening_threads = 1;
  options.skip_stats_update_on_db_open = true;
  // Only a torn end of a WAL is skipped, as in any recovery mode that can open
  // such a WAL.
  options.wal_recovery_mode =
      rocksdb::WALRecoveryMode::kTolerateCorruptedTailRecords;
  options.merge_operator = std::make_shared<ProbingMerge>();
  options.arena_block_size = 64 << 10;
  // RocksDB refuses to open with fewer levels than are in use.
  constexpr int kMostLevels = 64;
  options.num_levels = kMostLevels;
  rocksdb::BlockBasedTableOptions tables;
  tables.no_block_cache = true;
  options.table_factory.reset(rocksdb::NewBlockBasedTableFactory(tables));
  return options;
}

// Opens the image, and counts its latest state and its prepared transactions.
Status CountLive(const DirectoryImage& image, const rocksdb::Options& options,
                 const Comparators& known, LivenessScan& scan) {
  std::string options_file;
  std::vector<std::string> names;
  KVRAID_RETURN_IF_ERROR(ReadOptionsFile(image, &options_file));
  KVRAID_RETURN_IF_ERROR(
      rocksdb::DB::ListColumnFamilies(options, DirectoryImage::kPath, &names));
  std::vector<rocksdb::ColumnFamilyDescriptor> families;
  for (const std::string& name : names)
    families.emplace_back(name, options).options.comparator =
        ComparatorOf(name, options_file, known);
  std::vector<rocksdb::ColumnFamilyHandle*> handles;
  rocksdb::DB* opened = nullptr;
  KVRAID_RETURN_IF_ERROR(rocksdb::DB::OpenForReadOnly(
      options, DirectoryImage::kPath, families, &handles, Into(&opened)));
  const std::unique_ptr<rocksdb::DB> db(opened);
  // RocksDB creates some static objects with its first DB.
  BackgroundWork::PrecedeStatics();
  const std::vector<std::unique_ptr<rocksdb::ColumnFamilyHandle>> owned(
      handles.begin(), handles.end());
  for (rocksdb::ColumnFamilyHandle* handle : handles) {
    const std::unique_ptr<rocksdb::Iterator> entries(
        db->NewIterator(ScanOptions(), handle));
    KVRAID_RETURN_IF_ERROR(ScanLocations(
        *entries,
        [&](const Location& location) { return scan.Count(location); }));
  }
  PreparedTransactions prepared;
  KVRAID_RETURN_IF_ERROR(ReplayWals(*options.env->GetFileSystem(),
                                    DirectoryImage::kPath, /*apply=*/nullptr,
                                    &prepared));
  for (const Location& location : prepared.Locations()) scan.Count(location);
  return Status::OK();
}

}  // namespace

Status CountImage(const DirectoryImage& image, const Comparators& known,
                  LivenessScan& scan) {
  return image.Read(
      [&] { return scan.GoesOn(); },
      [&](rocksdb::Env& env) {
        const rocksdb::Options options = OptionsIn(env);
        Status status = CountLive(image, options, known, scan);
        // These two errors mean an unknown comparator, or a key that RocksDB
        // cannot merge.
        if (!status.IsInvalidArgument() && !status.IsNotSupported())
          return status;
        return CountEveryLocation(image, options, scan);
      });
}

}  // namespace kvraid
