#include "mapping/mount/mount.h"

#include <absl/cleanup/cleanup.h>

#include <algorithm>
#include <thread>

#include "devices/base/shortage.h"
#include "devices/base/thread.h"
#include "devices/base/unix_time.h"
#include "mapping/compat/rocksdb_version.h"
#include "mapping/directory/database_directory.h"
#include "mapping/directory/other_directories.h"
#include "mapping/mount/snapshots.h"

namespace kvraid {
namespace {

// Well under the time for which another process waits for the array's lock.
constexpr std::chrono::milliseconds kLinger{200};

}  // namespace

Mount::Mount(std::unique_ptr<Array> array)
    : array_(std::move(array)),
      mirror_(*array_,
              [this](const std::string& path) { return IsInUse(path); }),
      databases_(*array_,
                 [this] {
                   return DeleteUnpinned(*array_) ||
                          mirror_.PurgeOne(UINT64_MAX);
                 }),
      collector_(*array_, databases_),
      listings_(array_->volume()),
      // A key counts as hot if it is written again before a few hundredths of
      // the array's capacity have been written.
      keys_written_(std::min<uint64_t>(array_->DataCapacity() >> 16, 1 << 20)),
      event_relay_(array_->membership().events()),
      file_cache_(rocksdb::NewLRUCache(*array_->options().file_cache, 4)) {}

Mount::~Mount() = default;

Status Mount::Start() {
  // If this fails, the earlier readers get errors, which is better than keeping
  // a writer out.
  if (const Status status = TakeSnapshotsForEarlierReaders(*array_);
      !status.ok())
    array_->membership().events().Add(
        "nothing is kept for a process that reads: " + MessageOf(status));
  KVRAID_RETURN_IF_ERROR(mirror_.FollowAll());
  if (array_->role() == Role::kReader) return Status::OK();
  // Its last tick is what tidies in a short-lived process. After a failure, the
  // next tick tries again.
  tidying_.emplace("kvraid-tidy", std::chrono::milliseconds(500), [this] {
    CatchShortage("tidying", [this] { return Tidy(); }).PermitUncheckedError();
  });
  return Status::OK();
}

Status Mount::Tidy() {
  const OpLog& op_log = array_->op_log();
  if (MutexLock lock(op_log.mutex());
      !op_log.active() || !op_log.failure().ok())
    return Status::OK();
  if (DeleteUnpinned(*array_)) listings_.Prune();
  const uint64_t now = UnixTime();
  const uint64_t expired = now - std::min(now, seconds_to_keep_removed());
  const std::vector<RemovedDirectory> removed = ListRemoved(volume());
  while (!removed.empty() && removed.front().time <= expired &&
         mirror_.PurgeOne(expired)) {
  }
  return Status::OK();
}

void Mount::ChangeOptions(const ArrayOptions& options) {
  array_->membership().ChangeOptions(options);
  file_cache_->SetCapacity(*options.file_cache);
}

bool Mount::IsInUse(const std::string& path) {
  std::vector<std::string> open;
  {
    MutexLock lock(mutex_);
    open.assign(opening_.begin(), opening_.end());
    for (const std::string& file : locked_) open.emplace_back(ParentOf(file));
  }
  const auto is_there = [&path](const std::string& directory) {
    return IsWithin(directory, path);
  };
  return std::ranges::any_of(open, is_there) ||
         std::ranges::any_of(open, [&](const std::string& database) {
           std::vector<std::string> others(1);
           bool sure = false;
           return !FindWalDirectory(*array_, database, others.data(), &sure)
                       .ok() ||
                  !FindTableDirectories(volume(), database, &others).ok() ||
                  std::ranges::any_of(others, is_there);
         });
}

bool Mount::TryLock(const std::string& path) {
  MutexLock no_directory_moves(mirror_.mutex());
  MutexLock lock(mutex_);
  return locked_.insert(path).second;
}

bool Mount::IsLocked(std::string_view directory) {
  MutexLock lock(mutex_);
  return locked_.contains(ChildOf(directory, kLockName));
}

Status Mount::OpenAlone(const std::string& directory,
                        const std::function<Status()>& open) {
  {
    MutexLock lock(mutex_);
    while (opening_.contains(directory)) open_ended_.Wait(mutex_);
    if (const std::string path = ChildOf(directory, kLockName);
        locked_.contains(path))
      return Status::IOError("lock hold by current process", path);
    opening_.insert(directory);
  }
  const absl::Cleanup end = [&] {
    MutexLock lock(mutex_);
    opening_.erase(directory);
    open_ended_.SignalAll();
  };
  return open();
}

void Mount::Unlock(const std::string& path) {
  MutexLock lock(mutex_);
  locked_.erase(path);
}

std::shared_ptr<const std::atomic<bool>> Mount::WatchForReading(
    const std::string& path) {
  auto flag = std::make_shared<std::atomic<bool>>();
  MutexLock lock(mutex_);
  std::erase_if(watched_,
                [](const auto& entry) { return entry.second.expired(); });
  watched_[path] = flag;
  return flag;
}

void Mount::OnReading(const std::string& path) {
  MutexLock lock(mutex_);
  if (const auto watch = watched_.extract(path)) {
    if (const auto flag = watch.mapped().lock()) *flag = true;
  }
}

Status MountTable::Resolve(const std::string& path, ResolvedPath* resolved) {
  *resolved = {};
  auto [root, below] = Locate(path);
  if (root.empty()) return Status::OK();
  std::shared_ptr<Mount> mount = Find(root);
  if (!mount) KVRAID_RETURN_IF_ERROR(Open(root, {}, &mount));
  *resolved = {std::move(mount), std::move(below)};
  return resolved->mount->mirror().Follow(resolved->path);
}

ArrayPath MountTable::Locate(const std::string& path) {
  if (path.empty()) return {};
  const std::string canonical = CanonicalPath(path);
  std::string root;
  {
    MutexLock lock(mutex_);
    for (const auto& [held, mount] : mounts_) {
      if (IsWithin(canonical, held)) root = held;
    }
  }
  if (root.empty()) root = HostDirectory::Enclosing(canonical);
  if (root.empty()) return {};
  return {root, canonical.substr(std::min(canonical.size(), root.size() + 1))};
}

std::shared_ptr<Mount> MountTable::Find(const std::string& root) {
  MutexLock lock(mutex_);
  const auto found = mounts_.find(root);
  return found != mounts_.end() ? found->second.lock() : nullptr;
}

Status MountTable::Open(const std::string& directory,
                        const DeviceSource& source,
                        std::shared_ptr<Mount>* mount, ArrayReport* report,
                        Role role) {
  const std::string root = CanonicalPath(directory);
  mount->reset();
  {
    MutexLock lock(mutex_);
    while (!mounts_.try_emplace(root).second) {
      if ((*mount = mounts_[root].lock())) return Status::OK();
      changed_.Wait(mutex_);
    }
    ++arrays_;
  }
  const auto forget = [this, root] {
    MutexLock lock(mutex_);
    mounts_.erase(root);
    --arrays_;
    changed_.SignalAll();
  };
  std::unique_ptr<Array> array;
  if (Status status = Array::Open(root, source, &array, report, role);
      !status.ok()) {
    forget();
    return status;
  }
  const auto close = [forget](Mount* closing) {
    // A forked child must leave its parent's array alone.
    if (closing->owner().in_child()) return;
    delete closing;
    forget();
  };
  Status status = CatchShortage(root, [&] {
    mount->reset(new Mount(std::move(array)), close);
    KVRAID_RETURN_IF_ERROR((*mount)->Start());
    on_mount_(*mount);
    return Status::OK();
  });
  if (!status.ok()) {
    *mount ? mount->reset() : forget();
    return status;
  }
  MutexLock lock(mutex_);
  mounts_[root] = *mount;
  changed_.SignalAll();
  return Status::OK();
}

void MountTable::Linger(const std::shared_ptr<void>& mount) {
  MutexLock lock(mutex_);
  lingering_[mount.get()] = {mount, Clock::now() + kLinger};
  if (!std::exchange(expiring_, true)) {
    StartThread("kvraid-linger", [this] { ExpireLingering(); }).detach();
  }
}

void MountTable::StopLingering(const Mount& mount) {
  std::shared_ptr<void> last;  // Released after the lock.
  MutexLock lock(mutex_);
  if (auto node = lingering_.extract(&mount))
    last = std::move(node.mapped().mount);
}

void MountTable::ExpireLingering() {
  for (;;) {
    std::this_thread::sleep_for(kLinger / 4);
    std::vector<std::shared_ptr<void>> expired;  // Released after the lock.
    MutexLock lock(mutex_);
    std::erase_if(lingering_, [&](const auto& entry) {
      if (Clock::now() < entry.second.until) return false;
      expired.push_back(entry.second.mount);
      return true;
    });
    expiring_ = !lingering_.empty();
    if (!expiring_) return;
  }
}

void MountTable::Finish() {
  std::vector<std::shared_ptr<Mount>> open;
  std::map<const void*, Lingering> lingering;  // Released after the lock.
  {
    MutexLock lock(mutex_);
    for (const auto& [root, mount] : mounts_) {
      if (auto held = mount.lock()) open.push_back(std::move(held));
    }
    lingering.swap(lingering_);
  }
  for (const std::shared_ptr<Mount>& mount : open) {
    mount->array().maintenance().history().Save();
    mount->array().committer().Sync().PermitUncheckedError();
  }
}

}  // namespace kvraid
