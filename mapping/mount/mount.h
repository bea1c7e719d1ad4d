#ifndef KVRAID_MAPPING_MOUNT_MOUNT_H_
#define KVRAID_MAPPING_MOUNT_MOUNT_H_

#include <atomic>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "kvraid/array.h"
#include "kvraid/gc/collector.h"
#include "kvraid/store/recent_keys.h"
#include "mapping/gc/databases.h"
#include "mapping/mount/event_relay.h"
#include "mapping/mount/host_mirror.h"
#include "mapping/mount/housekeeper.h"
#include "mapping/value_files/listings.h"

namespace rocksdb {
class Cache;
}

namespace kvraid {

// An array as this process has it open, with what its databases share. It
// closes when the last file, lock and database on it has. Thread-safe.
class Mount {
 public:
  explicit Mount(std::unique_ptr<Array> array);
  Mount(const Mount&) = delete;
  Mount& operator=(const Mount&) = delete;
  ~Mount();

  // Catches up with what has happened on the host while the array was idle.
  Status Start();

  Array& array() { return *array_; }
  const OwningProcess& owner() const { return array_->op_log().owner(); }
  Volume& volume() { return array_->volume(); }
  HostMirror& mirror() { return mirror_; }
  Databases& databases() { return databases_; }
  Collector& collector() { return collector_; }
  ValueListings& listings() { return listings_; }
  // Which keys are busy, for all of its databases.
  RecentKeys& keys_written() { return keys_written_; }
  RecentKeys& keys_read() { return keys_read_; }
  // For one database at a time to read its tree into its cache.
  std::atomic<bool>& warming() { return warming_; }
  EventRelay& event_relay() { return event_relay_; }
  // Null if it is turned off.
  rocksdb::Cache* file_cache() {
    return *array_->options().file_cache > 0 ? file_cache_.get() : nullptr;
  }

  // See ArrayOptions::TakeLive().
  void ChangeOptions(const ArrayOptions& options);

  // RocksDB's LOCK files. Other processes are kept out by the array's own lock.
  bool TryLock(const std::string& path);
  void Unlock(const std::string& path);
  // Whether the database in `directory` is being opened for writing, or is
  // open.
  bool IsLocked(std::string_view directory);
  // Whether such a database has files at or below `path`.
  bool IsInUse(const std::string& path);
  // Has `open` open the database in `directory` for writing, as the only one to
  // try. IOError if it is open already.
  Status OpenAlone(const std::string& directory,
                   const std::function<Status()>& open);

  // Returns a flag that is raised when the values at `path` are opened to be
  // read as a file.
  std::shared_ptr<const std::atomic<bool>> WatchForReading(
      const std::string& path);
  void OnReading(const std::string& path);

  // Keeps something that serves this mount. It is destroyed first.
  void Attach(std::shared_ptr<void> service) { service_ = std::move(service); }

 private:
  const std::unique_ptr<Array> array_;
  HostMirror mirror_;
  Databases databases_;
  Collector collector_;
  ValueListings listings_;
  RecentKeys keys_written_;
  RecentKeys keys_read_{RecentKeys::kUsualCount};
  std::atomic<bool> warming_ = false;
  EventRelay event_relay_;
  const std::shared_ptr<rocksdb::Cache> file_cache_;

  Mutex mutex_;
  CondVar open_ended_;
  std::set<std::string> locked_ GUARDED_BY(mutex_);
  std::set<std::string> opening_ GUARDED_BY(mutex_);  // Directories.
  std::map<std::string, std::weak_ptr<std::atomic<bool>>> watched_
      GUARDED_BY(mutex_);

  std::optional<Housekeeper> housekeeper_;
  std::shared_ptr<void> service_;
};

// Where a path leads.
struct ResolvedPath {
  bool on_array() const { return mount != nullptr; }

  std::shared_ptr<Mount> mount;  // Null for a path on the host.
  std::string path;              // Below the array's root.
};

// The arrays that this process holds. Thread-safe, and never destroyed.
class MountTable {
 public:
  using Hook = std::function<void(const std::shared_ptr<Mount>&)>;

  // `on_mount` is called for each array, before anything else uses it.
  explicit MountTable(Hook on_mount) : on_mount_(std::move(on_mount)) {}

  // Opens the array that `path` lies in, if it does. An array that cannot be
  // opened is an error, and never the host.
  Status Resolve(const std::string& path, ResolvedPath* resolved);
  // Opens an array on the caller's devices. If it has failed, `report` says
  // how.
  Status Open(const std::string& directory, const DeviceSource& source,
              std::shared_ptr<Mount>* mount, ArrayReport* report = nullptr,
              Role role = Role::kApplication);
  // Finds the array that `path` is or lies in, and the path below its root,
  // without opening it. False if there is none.
  bool Locate(const std::string& path, std::string* root, std::string* below);
  // The root alone, which is empty for a path on the host.
  std::string RootOf(const std::string& path) {
    std::string root;
    std::string below;
    Locate(path, &root, &below);
    return root;
  }
  // Null unless this process holds that array.
  std::shared_ptr<Mount> Find(const std::string& root);

  // Keeps a mount, or the like, for a moment, so that a run of calls on its
  // paths with nothing open in between does not open and close it for each.
  void Linger(const std::shared_ptr<void>& mount);
  void StopLingering(const Mount& mount);

  // Whether no array is open.
  bool empty() const { return arrays_ == 0; }
  // For a process that is ending: closes what only lingers, and makes the
  // writes to the rest durable.
  void Finish();

 private:
  struct Lingering {
    std::shared_ptr<void> mount;
    Deadline until;
  };

  void ExpireLingering();

  const Hook on_mount_;
  std::atomic<size_t> arrays_ = 0;  // The size of `mounts_`.
  Mutex mutex_;
  CondVar changed_;
  // By root. One that has expired is being opened or closed.
  std::map<std::string, std::weak_ptr<Mount>> mounts_ GUARDED_BY(mutex_);
  std::map<const void*, Lingering> lingering_ GUARDED_BY(mutex_);
  bool expiring_ GUARDED_BY(mutex_) = false;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_MOUNT_MOUNT_H_
