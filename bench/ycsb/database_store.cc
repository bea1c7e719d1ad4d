// The targets that are a rocksdb::DB, on an array or on the host.

#include <dlfcn.h>
#include <fcntl.h>
#include <kvraid/kvraid.h>
#include <rocksdb/cache.h>
#include <rocksdb/convenience.h>
#include <rocksdb/file_system.h>
#include <rocksdb/filter_policy.h>
#include <rocksdb/table.h>
#include <rocksdb/version.h>
#include <unistd.h>

#include <cerrno>
#include <cstdlib>
#include <filesystem>
#include <thread>

#include "bench/ycsb/target.h"
#include "devices/base/file_descriptor.h"
#include "kvraid/host/host_directory.h"
#include "kvraid/settings/options.h"
#include "kvraid/setup/create.h"
#include "mapping/compat/rocksdb_version.h"
#include "plugin/env/process.h"

namespace kvraid::ycsb {
namespace {

namespace fs = std::filesystem;

class DatabaseStore : public Store {
 public:
  ~DatabaseStore() override {
    {
      MutexLock lock(mutex_);
      closing_ = true;
      closing_began_.Signal();
    }
    if (syncer_.joinable()) syncer_.join();
  }

  // Starts a thread that syncs the WAL every `interval`.
  void SyncEvery(std::chrono::milliseconds interval);
  Status OpenOnHost(const Target& target, const rocksdb::Options& options);
  Status OpenOnArray(const Target& target, const ArrayPlan& plan,
                     rocksdb::Options options, bool files_mode);

  Status Put(std::string_view key, std::string_view value, bool sync) override {
    rocksdb::WriteOptions options;
    options.sync = sync;
    return db_->Put(options, key, value);
  }

  Status Get(std::string_view key, std::string* value) override {
    return db_->Get({}, key, value);
  }

  Status Scan(std::string_view key, uint64_t count,
              const Visitor& visit) override {
    const std::unique_ptr<rocksdb::Iterator> it(db_->NewIterator({}));
    for (it->Seek(key); it->Valid(); it->Next()) {
      const Slice value = it->value();
      KVRAID_RETURN_IF_ERROR(it->status());
      KVRAID_RETURN_IF_ERROR(
          visit(it->key().ToStringView(), value.ToStringView()));
      if (--count == 0) break;
    }
    return it->status();
  }

  Status Settle() override;
  StoreState State() override;

 private:
  uint64_t Property(const std::string& name) {
    uint64_t value = 0;
    return db_->GetIntProperty(name, &value) ? value : 0;
  }

  std::shared_ptr<Mount> mount_;  // Null unless it is on an array.
  std::unique_ptr<rocksdb::Env> env_;
  std::unique_ptr<rocksdb::DB> db_;

  std::thread syncer_;
  Mutex mutex_;
  CondVar closing_began_;
  bool closing_ GUARDED_BY(mutex_) = false;
  Status sync_failure_ GUARDED_BY(mutex_);
};

void DatabaseStore::SyncEvery(std::chrono::milliseconds interval) {
  syncer_ = std::thread([this, interval] {
    MutexLock lock(mutex_);
    for (Deadline due = Clock::now() + interval;
         !closing_ && sync_failure_.ok();) {
      if (closing_began_.Wait(mutex_, due)) continue;
      due = Clock::now() + interval;
      sync_failure_ = db_->SyncWAL();
    }
  });
}

Status DatabaseStore::OpenOnHost(const Target& target,
                                 const rocksdb::Options& options) {
  const std::string path = CanonicalPath(target.directory);
  if (!HostDirectory::Enclosing(path).empty()) {
    return Status::InvalidArgument(
        path, "is on an array; use the target kvraid or kvraid-files");
  }
  rocksdb::DB* db = nullptr;
  KVRAID_RETURN_IF_ERROR(rocksdb::DB::Open(options, path, Into(&db)));
  db_.reset(db);
  return Status::OK();
}

Status DatabaseStore::OpenOnArray(const Target& target, const ArrayPlan& plan,
                                  rocksdb::Options options, bool files_mode) {
  const std::string array = CanonicalPath(target.directory);
  if (HostDirectory::Enclosing(array) != array) {
    if (!target.create || plan.devices.empty()) {
      return Status::InvalidArgument(
          array, "is not an array; `load` makes one if -device names members");
    }
    KVRAID_RETURN_IF_ERROR(CreateArray(array, plan));
  }
  // Pass the settings in the environment, as `kvraid run -o` does, so that they
  // also apply to an array that existed before.
  const char* inherited = std::getenv(HostDirectory::kOptionsVariable);
  const std::string settings =
      (inherited != nullptr ? inherited : "") + ("\n" + plan.settings);
  setenv(HostDirectory::kOptionsVariable, settings.c_str(), 1);
  KVRAID_RETURN_IF_ERROR(Mounts().Open(array, {}, &mount_));
  if (target.name == "mirror" &&
      mount_->array().membership().geometry().data != 1) {
    return Status::InvalidArgument(array, "is erasure coded, not mirrored");
  }

  rocksdb::DB* db = nullptr;
  if (files_mode) {
    std::unique_ptr<rocksdb::FileSystem> file_system;
    KVRAID_RETURN_IF_ERROR(NewFileSystem(array, &file_system));
    env_ = rocksdb::NewCompositeEnv(std::move(file_system));
    options.env = env_.get();
    KVRAID_RETURN_IF_ERROR(
        rocksdb::DB::Open(options, array + "/ycsb-files", Into(&db)));
  } else {
    KVRAID_RETURN_IF_ERROR(Open(options, array + "/ycsb", &db));
  }
  db_.reset(db);
  return Status::OK();
}

Status DatabaseStore::Settle() {
  using Names = rocksdb::DB::Properties;
  KVRAID_RETURN_IF_ERROR(db_->Flush({}));
  if (MutexLock lock(mutex_); !sync_failure_.ok()) return sync_failure_;
  const bool compacts = !db_->GetOptions().disable_auto_compactions;
  while ((compacts && Property(Names::kCompactionPending) > 0) ||
         Property(Names::kNumRunningFlushes) > 0 ||
         Property(Names::kNumRunningCompactions) > 0) {
    if (Property(Names::kBackgroundErrors) > 0) {
      return Status::IOError("a compaction failed; see the database's LOG");
    }
    std::this_thread::sleep_for(std::chrono::milliseconds(2));
  }
  if (mount_) return mount_->array().committer().Settle();
  // Sync the host's file system, since its own metadata is part of the cost.
  const FileDescriptor fd(open(db_->GetName().c_str(), O_RDONLY | O_CLOEXEC));
  if (fd.valid() && syncfs(fd.get()) == 0) return Status::OK();
  return ErrnoStatus(db_->GetName(), errno);
}

StoreState DatabaseStore::State() {
  StoreState state;
  if (!mount_) {
    std::error_code error;
    for (const auto& file : fs::directory_iterator(db_->GetName(), error)) {
      const uint64_t size = file.file_size(error);
      if (error) continue;
      state.bytes += size;
      ++state.objects;
    }
    return state;
  }
  Membership& membership = mount_->array().membership();
  for (int i = 0; i < membership.slots(); ++i) {
    if (const auto member = membership.At(i)) state.Add(*member->device());
  }
  const CollectorCounters collector = mount_->collector().counters();
  state.gc_moved_bytes = collector.moved_bytes;
  state.gc_released_bytes = collector.released_bytes;
  return state;
}

// Returns the options that every target starts from. docs/benchmarks.md gives
// the reasons.
rocksdb::Options StandardOptions(const std::shared_ptr<rocksdb::Cache>& cache) {
  rocksdb::BlockBasedTableOptions table;
  table.block_cache = cache;
  table.filter_policy.reset(rocksdb::NewBloomFilterPolicy(10));
  rocksdb::Options options;
  options.table_factory.reset(rocksdb::NewBlockBasedTableFactory(table));
  options.compression = rocksdb::kNoCompression;
  options.max_background_jobs = 4;
  options.max_subcompactions = 2;
  options.write_buffer_size = 256 << 20;
  options.max_bytes_for_level_base = 1 << 30;
  options.level_compaction_dynamic_level_bytes = true;
  options.compaction_readahead_size = 2 << 20;
  return options;
}

void EnableBlobs(const std::shared_ptr<rocksdb::Cache>& cache,
                 rocksdb::Options* options) {
  options->enable_blob_files = true;
  options->min_blob_size = *ArrayOptions().inline_limit;
  options->enable_blob_garbage_collection = true;
  options->blob_compaction_readahead_size = 2 << 20;
  options->blob_cache = cache;
}

Status ReadOptions(const Target& target, Properties& properties,
                   rocksdb::Options* options) {
  uint64_t cache_size = 256 << 20;
  properties.GetSize("cachesize", &cache_size);
  const auto cache = rocksdb::NewLRUCache(cache_size);
  rocksdb::Options base = StandardOptions(cache);
  if (target.name == "blobdb") EnableBlobs(cache, &base);
  base.create_if_missing = target.create;
  properties.Get("directreads", &base.use_direct_reads);
  std::string changes;
  properties.Get("rocksdb.options", &changes);
  const Status status = rocksdb::GetOptionsFromString(base, changes, options);
  if (status.ok()) return status;
  return Status::InvalidArgument("rocksdb.options", MessageOf(status));
}

}  // namespace

std::string DescribeRocksDb() {
  // The symbol is SyncPoint::GetInstance(), which a build with NDEBUG leaves
  // out.
  const bool asserts =
      dlsym(RTLD_DEFAULT, "_ZN7rocksdb9SyncPoint11GetInstanceEv") != nullptr;
  return rocksdb::GetRocksVersionAsString() +
         (asserts ? ", with assertions" : ", a release build");
}

Status PlanDatabase(const Target& target, Properties& properties,
                    Opener* open) {
  const bool baseline = target.name == "rocksdb" || target.name == "blobdb";
  const bool files_mode = target.name == "kvraid-files";
  const bool mirror = target.name == "mirror";
  if (!baseline && !files_mode && !mirror && target.name != "kvraid") {
    return Status::NotFound();
  }
  if (target.directory.empty()) {
    return Status::InvalidArgument(target.name + " needs -dir");
  }
  rocksdb::Options options;
  KVRAID_RETURN_IF_ERROR(ReadOptions(target, properties, &options));
  uint64_t sync_ms = 0;
  properties.Get("walsyncms", &sync_ms, 0, 86'400'000);
  ArrayPlan plan;
  if (!baseline) {
    plan = PlanDevices(target, properties);
    if (mirror) plan.geometry.data = 1;
    for (const auto& [name, value] : properties.GetAll("kvraid.")) {
      KVRAID_RETURN_IF_ERROR(ArrayOptions().Set(name, value));
      plan.settings += name + " = " + value + "\n";
    }
  }
  *open = [=](std::unique_ptr<Store>* store) {
    auto made = std::make_unique<DatabaseStore>();
    KVRAID_RETURN_IF_ERROR(
        baseline ? made->OpenOnHost(target, options)
                 : made->OpenOnArray(target, plan, options, files_mode));
    if (sync_ms > 0) made->SyncEvery(std::chrono::milliseconds(sync_ms));
    *store = std::move(made);
    return Status::OK();
  };
  return Status::OK();
}

}  // namespace kvraid::ycsb
