#include "plugin/db/tree_options.h"

#include <rocksdb/listener.h>

#include "mapping/directory/other_directories.h"
#include "plugin/db/option_rules.h"
#include "plugin/env/process.h"

namespace kvraid {
namespace {

// Tells the mapping of events in the tree, and corrects RocksDB's handling of
// some background errors.
class TreeWatcher : public rocksdb::EventListener {
 public:
  explicit TreeWatcher(Mapping& mapping) : mapping_(mapping) {}

  void OnColumnFamilyHandleDeletionStarted(
      rocksdb::ColumnFamilyHandle* handle) override {
    mapping_.OnHandleDestroyed(handle);
  }
  void OnFlushCompleted(rocksdb::DB* /*tree*/,
                        const rocksdb::FlushJobInfo& /*info*/) override {
    mapping_.OnFlushed();
  }
  // A compaction may have merged operands into a value, whose record is then
  // garbage.
  void OnCompactionCompleted(
      rocksdb::DB* /*tree*/,
      const rocksdb::CompactionJobInfo& /*info*/) override {
    ++mapping_.tree().changes();
  }

  // Without paranoid_checks RocksDB ignores a failed flush, never tries it
  // again, and leaves whoever waits for it waiting for ever. So such a failure
  // is given a severity here.
  void OnBackgroundError(rocksdb::BackgroundErrorReason reason,
                         Status* error) override {
    using Reason = rocksdb::BackgroundErrorReason;
    if (error->subcode() == Status::kSpaceLimit) {
      // It may be only garbage that has passed the space limit, yet RocksDB
      // would stop for good. So clear the error. SpaceQuota refuses writes for
      // as long as the limit is really reached.
      if (mapping_.values().packer() != nullptr) *error = Status::OK();
    } else if ((reason == Reason::kFlush || reason == Reason::kFlushNoWAL) &&
               error->severity() == Status::kNoError) {
      *error = Status(*error, error->IsNoSpace() ? Status::kHardError
                                                 : Status::kFatalError);
    }
  }
  // Cancels the recovery from a fatal error. RocksDB decided to recover before
  // OnBackgroundError() made the error fatal.
  void OnErrorRecoveryBegin(rocksdb::BackgroundErrorReason /*reason*/,
                            Status error, bool* recover) override {
    if (error.severity() >= Status::kFatalError) *recover = false;
  }

 private:
  Mapping& mapping_;
};

}  // namespace

rocksdb::DBOptions AdaptDbOptions(Mapping& mapping,
                                  rocksdb::DBOptions adapted) {
  adapted.statistics = mapping.counters().ForTree();
  // A liveness scan reads WALs by itself, and locations hardly compress.
  adapted.wal_compression = rocksdb::kNoCompression;
  // An entry takes a microsecond to insert, which is less than it takes to wake
  // its writer for a concurrent insert. And a writer that spins keeps a core
  // from the devices.
  adapted.allow_concurrent_memtable_write = false;
  adapted.enable_write_thread_adaptive_yield = false;
  adapted.listeners.push_back(mapping.merged().NewListener());
  adapted.listeners.push_back(std::make_shared<TreeWatcher>(mapping));
  if (Mount* mount = mapping.mount()) {
    FitToArray(mount->array().DataCapacity(), &adapted);
  } else {
    // Off the array no copy could carry a WAL that its tables depend on.
    adapted.avoid_flush_during_recovery = false;
  }
  return adapted;
}

Status AdaptFamilyOptions(Mapping& mapping,
                          rocksdb::ColumnFamilyOptions* options) {
  KVRAID_RETURN_IF_ERROR(mapping.owner().Check());
  const std::string obstacle = WhyNotPacked(*options, mapping.database());
  if (!obstacle.empty()) return NeedsFilesMode(obstacle);
  KVRAID_RETURN_IF_ERROR(SaveTablePaths(mapping, options->cf_paths));
  mapping.Adapt(options);
  if (Mount* mount = mapping.mount())
    FitToArray(mount->array().DataCapacity(), options);
  return Status::OK();
}

std::unordered_map<std::string, std::string> AdaptFamilySettings(
    std::unordered_map<std::string, std::string> settings) {
  // Mapping::Adapt() says why these stay off.
  for (const char* name :
       {"max_successive_merges", "experimental_mempurge_threshold"}) {
    if (settings.contains(name)) settings[name] = "0";
  }
  return settings;
}

Status SaveTablePaths(Mapping& mapping,
                      const std::vector<rocksdb::DbPath>& paths) {
  if (mapping.values().packer() == nullptr) return Status::OK();
  for (const rocksdb::DbPath& path : paths) {
    ResolvedPath resolved;
    KVRAID_RETURN_IF_ERROR(Mounts().Resolve(path.path, &resolved));
    KVRAID_RETURN_IF_ERROR(SaveTableDirectory(mapping.mount()->volume(),
                                              mapping.values().directory().path,
                                              resolved.path));
  }
  return Status::OK();
}

}  // namespace kvraid
