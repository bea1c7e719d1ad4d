#include "plugin/db/option_rules.h"

#include <rocksdb/compaction_filter.h>
#include <rocksdb/table.h>

#include <algorithm>

#include "mapping/compat/rocksdb_version.h"
#include "plugin/env/process.h"

namespace kvraid {
namespace {

// Whether `path` is set, and is not on the same array as `database`. Values are
// durable before their locations only within one array.
bool LiesElsewhere(const std::string& path, const std::string& database) {
  return !path.empty() && Mounts().RootOf(path) != Mounts().RootOf(database);
}

bool AnyLiesElsewhere(const std::vector<rocksdb::DbPath>& paths,
                      const std::string& database) {
  return std::ranges::any_of(paths, [&](const rocksdb::DbPath& path) {
    return LiesElsewhere(path.path, database);
  });
}

template <typename Size>
void Cap(Size* size, uint64_t most) {
  *size = std::min<uint64_t>(*size, most);
}

}  // namespace

std::string WhyNotPacked(const rocksdb::DBOptions& options,
                         const std::string& database) {
  if (options.unordered_write) return "unordered_write";
  if (options.wal_filter != nullptr) return "a wal_filter";
  if (options.compaction_service) return "a compaction_service";
  if (options.persist_stats_to_disk) return "persist_stats_to_disk";
  if (options.best_efforts_recovery) return "best_efforts_recovery";
  if (LiesElsewhere(options.wal_dir, database))
    return "a wal_dir off the array";
  if (AnyLiesElsewhere(options.db_paths, database))
    return "db_paths off the array";
  return {};
}

std::string WhyNotPacked(const rocksdb::ColumnFamilyOptions& options,
                         const std::string& database) {
  if (options.comparator->timestamp_size() > 0) return "user timestamps";
  if (options.inplace_update_support) return "inplace_update_support";
  if (WritesBlobsDirectly(options)) return "enable_blob_direct_write";
  if (options.compaction_style == rocksdb::kCompactionStyleFIFO)
    return "FIFO compaction";
  if (!options.table_factory->IsInstanceOf(
          rocksdb::TableFactory::kBlockBasedTableName())) {
    return std::string("the table format ") + options.table_factory->Name();
  }
  if (options.compaction_filter_factory &&
      std::string_view(options.compaction_filter_factory->Name())
          .starts_with("BlobIndex")) {
    return "legacy BlobDB";
  }
  if (AnyLiesElsewhere(options.cf_paths, database))
    return "cf_paths off the array";
  return {};
}

Status NeedsFilesMode(const std::string& what) {
  return Status::NotSupported(
      what + " needs a database in files mode, and this one is packed",
      "convert it with `kvraid export`, then `kvraid import --files`");
}

void FitToArray(uint64_t capacity, rocksdb::ColumnFamilyOptions* options) {
  Cap(&options->write_buffer_size, capacity / 96);
  Cap(&options->target_file_size_base, capacity / 96);
  Cap(&options->max_bytes_for_level_base, capacity / 24);
  if (options->max_compaction_bytes == 0) {
    options->max_compaction_bytes = 25 * options->target_file_size_base;
  }
  Cap(&options->max_compaction_bytes, capacity / 24);
}

void FitToArray(uint64_t capacity, rocksdb::DBOptions* options) {
  Cap(&options->max_manifest_file_size, capacity / 256);
  // Each open starts a LOG, and RocksDB would keep a thousand.
  constexpr uint64_t kUsualLogSize = 128 << 10;
  Cap(&options->keep_log_file_num,
      std::max<uint64_t>(2, capacity / 256 / kUsualLogSize));
}

}  // namespace kvraid
