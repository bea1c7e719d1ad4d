#include "mapping/fs/mount.h"

#include <rocksdb/cache.h>

#include <algorithm>
#include <thread>

#include "devices/base/shortage.h"
#include "devices/base/thread.h"

namespace kvraid {
namespace {

// Well under the time for which another process waits for the array's lock.
constexpr std::chrono::milliseconds kLinger{200};

constexpr std::string_view kLockName = "LOCK";

// What follows `root` in `path`, if it lies there.
std::optional<std::string> Below(const std::string& root,
                                 std::string_view path) {
  if (path == root) return "";
  if (!path.starts_with(root) || path[root.size()] != '/') return std::nullopt;
  return std::string(path.substr(root.size() + 1));
}

}  // namespace

Mount::Mount(std::unique_ptr<Array> array)
    : array_(std::move(array)),
      databases_(*array_),
      collector_(*array_, databases_),
      listings_(array_->volume()),
      // Keys count as hot if they come again before a few hundredths of the
      // array have been written.
      keys_written_(std::min<uint64_t>(array_->DataCapacity() >> 16, 1 << 20)),
      event_relay_(array_->membership().events()),
      file_cache_(array_->options().file_cache > 0
                      ? rocksdb::NewLRUCache(array_->options().file_cache, 4)
                      : nullptr) {}

Mount::~Mount() = default;

bool Mount::TryLock(const std::string& path) {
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
  const std::shared_ptr<void> end(nullptr, [&](void*) {
    MutexLock lock(mutex_);
    opening_.erase(directory);
    open_ended_.SignalAll();
  });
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

void Mount::NoteReading(const std::string& path) {
  MutexLock lock(mutex_);
  if (const auto watch = watched_.extract(path)) {
    if (const auto flag = watch.mapped().lock()) *flag = true;
  }
}

Status MountTable::Resolve(const std::string& path, Place* place,
                           ArrayReport* report) {
  *place = {};
  if (path.empty() || ResolveIfOpen(path, place)) return Status::OK();
  const std::string canonical = CanonicalPath(path);
  if (ResolveIfOpen(canonical, place)) return Status::OK();
  const std::string root = HostDirectory::Enclosing(canonical);
  if (root.empty()) return Status::OK();
  place->path = *Below(root, canonical);
  return Open(root, {}, &place->mount, report);
}

bool MountTable::ResolveIfOpen(const std::string& path, Place* place) {
  if (path.ends_with('/') || path.find("//") != std::string::npos ||
      (path + "/").find("./") != std::string::npos) {
    return false;
  }
  MutexLock lock(mutex_);
  for (const auto& [root, mount] : mounts_) {
    if (std::optional<std::string> below = Below(root, path)) {
      *place = {mount.lock(), std::move(*below)};
      return place->on_array();
    }
  }
  return false;
}

Status MountTable::Open(const std::string& directory,
                        const DeviceSource& source,
                        std::shared_ptr<Mount>* mount, ArrayReport* report) {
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
  if (Status status = Array::Open(root, source, &array, report); !status.ok()) {
    forget();
    return status;
  }
  const auto close = [forget](Mount* closing) {
    if (closing->owner().in_child()) return;
    delete closing;
    forget();
  };
  Status status = CatchShortage(root, [&] {
    mount->reset(new Mount(std::move(array)), close);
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

void MountTable::Linger(const std::shared_ptr<Mount>& mount) {
  MutexLock lock(mutex_);
  lingering_[mount.get()] = {mount, Clock::now() + kLinger};
  if (!std::exchange(expiring_, true)) {
    StartThread("kvraid-linger", [this] { ExpireLingering(); }).detach();
  }
}

void MountTable::StopLingering(const Mount& mount) {
  std::shared_ptr<Mount> last;  // Released after the lock.
  MutexLock lock(mutex_);
  if (auto node = lingering_.extract(&mount))
    last = std::move(node.mapped().mount);
}

void MountTable::ExpireLingering() {
  for (;;) {
    std::this_thread::sleep_for(kLinger / 4);
    std::vector<std::shared_ptr<Mount>> expired;  // Released after the lock.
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
  {
    MutexLock lock(mutex_);
    for (const auto& [root, mount] : mounts_) {
      if (auto held = mount.lock()) open.push_back(std::move(held));
    }
    lingering_.clear();
  }
  for (const std::shared_ptr<Mount>& mount : open) {
    mount->array().committer().Sync().PermitUncheckedError();
  }
}

}  // namespace kvraid
