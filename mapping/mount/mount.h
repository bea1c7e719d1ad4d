// The arrays that this process has open. A Mount is one such array, with what
// its databases share, such as the collector and the placeholders on the host.
// The MountTable leads from a path to its Mount, and opens the array on first
// use, so that a process has each array open only once.
//
// A Mount is shared by the files, locks and databases on it, and the array
// closes when the last of them has gone.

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

#include "devices/base/thread.h"
#include "kvraid/array.h"
#include "kvraid/gc/collector.h"
#include "kvraid/store/recent_keys.h"
#include "mapping/gc/databases.h"
#include "mapping/mount/event_relay.h"
#include "mapping/mount/host_mirror.h"
#include "mapping/value_files/listings.h"

namespace rocksdb {
class Cache;
}

namespace kvraid {

// Thread-safe.
class Mount {
 public:
  explicit Mount(std::unique_ptr<Array> array);
  Mount(const Mount&) = delete;
  Mount& operator=(const Mount&) = delete;
  ~Mount();

  // Catches up with what has happened on the host while the array was idle, and
  // starts a thread for Tidy() unless this process only reads. Call it once,
  // before any other use.
  Status Start();

  Array& array() { return *array_; }
  const OwningProcess& owner() const { return array_->op_log().owner(); }
  Volume& volume() { return array_->volume(); }
  HostMirror& mirror() { return mirror_; }
  Databases& databases() { return databases_; }
  Collector& collector() { return collector_; }
  ValueListings& listings() { return listings_; }
  // The keys that were written or read recently, in all of the array's
  // databases.
  RecentKeys& keys_written() { return keys_written_; }
  RecentKeys& keys_read() { return keys_read_; }
  // A flag that a database holds while it reads its tree into its cache, so
  // that only one does at a time.
  std::atomic<bool>& warming() { return warming_; }
  EventRelay& event_relay() { return event_relay_; }
  // Returns null if the `file_cache` option is 0.
  rocksdb::Cache* file_cache() {
    return *array_->options().file_cache > 0 ? file_cache_.get() : nullptr;
  }

  uint64_t seconds_to_keep_removed() const {
    return *array_->options().keep_removed * 60 * 60;
  }
  // Applies those `options` that can change while the array is open. See
  // ArrayOptions::TakeLive().
  void ChangeOptions(const ArrayOptions& options);

  // These lock and unlock RocksDB's LOCK files, within this process. TryLock()
  // returns false if `path` is locked already. Other processes are kept out by
  // the array's own lock.
  bool TryLock(const std::string& path);
  void Unlock(const std::string& path);
  // Whether the LOCK file in `directory` is locked, as it is while the database
  // is open for writing or is being opened so.
  bool IsLocked(std::string_view directory);
  // Whether a database that is open for writing, or is being opened so, has
  // files at or below `path`. Returns true if that cannot be found out.
  bool IsInUse(const std::string& path);
  // Calls `open`, which opens the database in `directory` for writing, after
  // waiting for any other thread that is opening it. Returns IOError if the
  // database is open already.
  Status OpenAlone(const std::string& directory,
                   const std::function<Status()>& open);

  // Returns a flag that is set when the value file at `path` is next opened for
  // reading.
  std::shared_ptr<const std::atomic<bool>> WatchForReading(
      const std::string& path);
  // Sets the flag that WatchForReading() returned for `path`, if there is one.
  void OnReading(const std::string& path);

  // Takes ownership of a service, such as the server for other processes'
  // requests. It is destroyed before the rest of the mount.
  void Attach(std::shared_ptr<void> service) { service_ = std::move(service); }

 private:
  // Deletes the snapshots of directories that no process pins any more, and the
  // directories that were removed more than `keep_removed` hours ago. It does
  // nothing until this process has begun to write to the array, or after the op
  // log has failed.
  Status Tidy();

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
  // The directories for which OpenAlone() is under way.
  std::set<std::string> opening_ GUARDED_BY(mutex_);
  std::map<std::string, std::weak_ptr<std::atomic<bool>>> watched_
      GUARDED_BY(mutex_);

  std::optional<PeriodicThread> tidying_;
  std::shared_ptr<void> service_;
};

// Which array a path is in, whether or not that is open. Both fields are empty
// for a path on the host.
struct ArrayPath {
  bool on_array() const { return !root.empty(); }

  std::string root;   // The array's host directory.
  std::string below;  // Relative to `root`.
};

// Where a path leads: into an array that is open, or to the host.
struct ResolvedPath {
  bool on_array() const { return mount != nullptr; }
  // These two need a path that is on an array.
  bool Exists() const { return mount->volume().Exists(path); }
  Status Stat(PathInfo* info) const { return mount->volume().Stat(path, info); }

  std::shared_ptr<Mount> mount;  // Null for a path on the host.
  std::string path;              // Relative to the array's root.
};

// The arrays that this process holds. Thread-safe, and never destroyed.
class MountTable {
 public:
  using Hook = std::function<void(const std::shared_ptr<Mount>&)>;

  // `on_mount` is called for each array, before anything else uses it.
  explicit MountTable(Hook on_mount) : on_mount_(std::move(on_mount)) {}

  // Finds where `path` leads. If it lies in an array, this opens the array if
  // need be, and follows any change on the host along the path. An array that
  // cannot be opened is an error: the path never falls back to the host.
  Status Resolve(const std::string& path, ResolvedPath* resolved);
  // Opens the array at `directory` on the devices that `source` gives, or
  // returns its mount if it is open already. If the array has failed, `report`
  // says how.
  Status Open(const std::string& directory, const DeviceSource& source,
              std::shared_ptr<Mount>* mount, ArrayReport* report = nullptr,
              Role role = Role::kApplication);
  // Finds the array that `path` is or lies in, without opening it.
  ArrayPath Locate(const std::string& path);
  std::string RootOf(const std::string& path) { return Locate(path).root; }
  // Returns null unless this process has the array at `root` open.
  std::shared_ptr<Mount> Find(const std::string& root);

  // Keeps a mount, or a guest's connection, alive for another 200 ms. A run of
  // calls on an array's paths, with nothing open in between, then does not open
  // and close the array for each.
  void Linger(const std::shared_ptr<void>& mount);
  void StopLingering(const Mount& mount);

  // Whether no array is open.
  bool empty() const { return arrays_ == 0; }
  // Closes the arrays that only linger, and makes the writes to the others
  // durable. Call it when the process is ending.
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
  // The mounts by their roots. An entry whose pointer has expired is for an
  // array that is being opened or closed.
  std::map<std::string, std::weak_ptr<Mount>> mounts_ GUARDED_BY(mutex_);
  std::map<const void*, Lingering> lingering_ GUARDED_BY(mutex_);
  // Whether a thread is running ExpireLingering().
  bool expiring_ GUARDED_BY(mutex_) = false;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_MOUNT_MOUNT_H_
