#ifndef KVRAID_MAPPING_FS_MOUNT_H_
#define KVRAID_MAPPING_FS_MOUNT_H_

#include <atomic>
#include <functional>
#include <map>
#include <memory>
#include <set>
#include <string>
#include <thread>
#include <vector>

#include "kvraid/array.h"
#include "kvraid/gc/collector.h"
#include "mapping/fs/event_relay.h"

namespace rocksdb {
class Cache;
}

namespace kvraid {

// An array as this process has it open, with what its databases share. It
// closes when the last file, lock and database on it has. Thread-safe.
class Mount {
 public:
  // A tool's hold on a closed database, in the application's process. If the
  // application opens it meanwhile, it waits instead of finding it locked.
  class Borrowing {
   public:
    Borrowing(Mount& mount, std::string directory);
    Borrowing(const Borrowing&) = delete;
    Borrowing& operator=(const Borrowing&) = delete;
    ~Borrowing();

    // False if the database is open, or borrowed already.
    bool granted() const { return granted_; }
    bool wanted_back() const;

   private:
    Mount& mount_;
    const std::string directory_;
    bool granted_;
  };

  explicit Mount(std::unique_ptr<Array> array);
  Mount(const Mount&) = delete;
  Mount& operator=(const Mount&) = delete;
  ~Mount();

  Array& array() { return *array_; }
  const OwningProcess& owner() const { return array_->ledger().owner(); }
  Volume& volume() { return array_->volume(); }
  Collector& collector() { return collector_; }
  EventRelay& event_relay() { return event_relay_; }
  // Null if it is turned off.
  rocksdb::Cache* file_cache() { return file_cache_.get(); }

  // RocksDB's LOCK files. Other processes are kept out by the array's own lock.
  bool TryLock(const std::string& path);
  void Unlock(const std::string& path);
  // Has `open` open the database in `directory` for writing, as the only one to
  // try. IOError if it is open already.
  Status OpenAlone(const std::string& directory,
                   const std::function<Status()>& open);

  // The same for every instance of the database whose values are `inode`.
  std::shared_ptr<Readers> ReadersOf(InodeId inode);

  // Returns a flag that is raised when the values at `path` are opened to be
  // read as a file.
  std::shared_ptr<const std::atomic<bool>> WatchForReading(
      const std::string& path);
  void NoteReading(const std::string& path);

  // Keeps something that serves this mount. It is destroyed first.
  void Attach(std::shared_ptr<void> service) { service_ = std::move(service); }

 private:
  void AwaitReturn(const std::string& directory) REQUIRES(mutex_);

  const std::unique_ptr<Array> array_;
  Collector collector_;
  EventRelay event_relay_;
  const std::shared_ptr<rocksdb::Cache> file_cache_;

  Mutex mutex_;
  CondVar returned_;
  std::set<std::string> locked_ GUARDED_BY(mutex_);
  std::map<std::string, std::thread::id> borrowers_ GUARDED_BY(mutex_);
  std::multiset<std::string> wanted_ GUARDED_BY(mutex_);
  std::map<std::string, std::weak_ptr<std::atomic<bool>>> watched_
      GUARDED_BY(mutex_);
  std::map<InodeId, std::weak_ptr<Readers>> readers_ GUARDED_BY(mutex_);

  std::shared_ptr<void> service_;
};

// Where a path leads.
struct Place {
  bool on_array() const { return mount != nullptr; }

  std::shared_ptr<Mount> mount;  // Null for a path on the host.
  std::string path;              // Below the array's root.
};

// The arrays that this process has open. Thread-safe, and never destroyed.
class MountTable {
 public:
  using Hook = std::function<void(const std::shared_ptr<Mount>&)>;

  // `on_mount` is called for each array, before anything else uses it.
  explicit MountTable(Hook on_mount) : on_mount_(std::move(on_mount)) {}

  // Opens the array that `path` lies in, if it does. An array that cannot be
  // opened is an error, and never the host. If it has failed, `report` says
  // how.
  Status Resolve(const std::string& path, Place* place,
                 ArrayReport* report = nullptr);
  // Opens an array on the caller's devices.
  Status Open(const std::string& directory, const DeviceSource& source,
              std::shared_ptr<Mount>* mount, ArrayReport* report = nullptr);

  // Keeps the mount for a moment, so that a run of calls on its paths with
  // nothing open in between does not open and close it for each.
  void Linger(const std::shared_ptr<Mount>& mount);
  void StopLingering(const Mount& mount);

  // Whether no array is open.
  bool empty() const { return arrays_ == 0; }
  // For a process that is ending: closes what only lingers, and makes the
  // writes to the rest durable.
  void Finish();

 private:
  struct Lingering {
    std::shared_ptr<Mount> mount;
    Deadline until;
  };

  bool ResolveIfOpen(const std::string& path, Place* place);
  void ExpireLingering();

  const Hook on_mount_;
  std::atomic<size_t> arrays_ = 0;  // The size of `mounts_`.
  Mutex mutex_;
  CondVar changed_;
  // By root. One that has expired is being opened or closed.
  std::map<std::string, std::weak_ptr<Mount>> mounts_ GUARDED_BY(mutex_);
  std::map<const Mount*, Lingering> lingering_ GUARDED_BY(mutex_);
  bool expiring_ GUARDED_BY(mutex_) = false;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_FS_MOUNT_H_
