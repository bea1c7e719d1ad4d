#include "mapping/write/space_quota.h"

#include <rocksdb/options.h>
#include <rocksdb/sst_file_manager.h>

#include "devices/base/process_life.h"
#include "devices/base/shortage.h"
#include "devices/base/thread.h"
#include "mapping/compat/rocksdb_internals.h"
#include "mapping/directory/database_directory.h"

namespace kvraid {

SpaceQuota::SpaceQuota(const rocksdb::DBOptions& options, Values& values,
                       const std::string& database)
    : manager_(values.packer() != nullptr ? options.sst_file_manager : nullptr),
      enforced_(options.paranoid_checks),
      values_(values),
      path_(ChildOf(database, kValuesName)) {}

Status SpaceQuota::Start() {
  if (!manager_) return Status::OK();
  {
    MutexLock lock(mutex_);
    running_ = true;
    Update();
  }
  BackgroundWork::PrecedeStatics();
  return CatchShortage(path_, [this] {
    thread_ = StartThread("kvraid-quota", [this] { Work(); });
    return Status::OK();
  });
}

void SpaceQuota::Stop() {
  {
    MutexLock lock(mutex_);
    if (!std::exchange(running_, false)) return;
    // It cannot fail.
    UntrackFile(manager_.get(), path_).PermitUncheckedError();
    changed_.SignalAll();
  }
  if (thread_.joinable()) thread_.join();
}

bool SpaceQuota::IsReached() const {
  return manager_ && manager_->IsMaxAllowedSpaceReached();
}

Status SpaceQuota::Admit(uint64_t bytes, bool may_wait) {
  constexpr uint64_t kBytesPerUpdate = 256 << 10;
  if (!manager_ || bytes == 0) return Status::OK();
  if ((unreported_bytes_ += bytes) < kBytesPerUpdate && !IsReached())
    return Status::OK();
  const uint64_t changes = Changes();
  MutexLock lock(mutex_);
  Update();
  if (!enforced_ || !IsReached()) return Status::OK();
  if (changes != changes_at_scan_) {
    scan_wanted_ = true;
    changed_.SignalAll();
    if (!may_wait) return Status::Incomplete("Write stall");
    while (scan_wanted_ && running_) changed_.Wait(mutex_);
  }
  return IsReached() ? Status::SpaceLimit("Max allowed space was reached")
                     : Status::OK();
}

// Runs the liveness scans that writers ask for. It also updates the manager at
// each tick, since the collector tells nobody when its own scans end.
void SpaceQuota::Work() {
  constexpr std::chrono::milliseconds kTick{200};
  for (;;) {
    {
      MutexLock lock(mutex_);
      if (running_ && !scan_wanted_)
        changed_.Wait(mutex_, Clock::now() + kTick);
      if (!running_) return;
      Update();
      if (!scan_wanted_) continue;
    }
    const uint64_t changes = Changes();
    Status status = Status::Aborted();
    if (const BackgroundWork work; BackgroundWork::IsAllowed())
      status = CatchShortage(path_, [this] {
        return values_.directory().mount->collector().CountNow(
            values_.store()->inode());
      });
    MutexLock lock(mutex_);
    if (!status.IsBusy()) changes_at_scan_ = changes;
    scan_wanted_ = false;
    Update();
    changed_.SignalAll();
  }
}

void SpaceQuota::Update() {
  unreported_bytes_ = 0;
  uint64_t live = 0;
  {
    const OpLog& op_log = values_.store()->op_log();
    MutexLock lock(op_log.mutex());
    const Inode& store = *op_log.catalog().Find(values_.store()->inode());
    live = store.size - std::min(store.size, store.garbage);
  }
  if (!running_ || live == std::exchange(reported_bytes_, live)) return;
  // Untrack the file first. RocksDB 7.8 takes a file that it tracks already for
  // a compaction's output, and then finds no room for any other compaction.
  // Neither call can fail.
  UntrackFile(manager_.get(), path_).PermitUncheckedError();
  TrackFile(manager_.get(), path_, live).PermitUncheckedError();
}

uint64_t SpaceQuota::Changes() const {
  return values_.directory()
      .mount->databases()
      .ActivityOf(values_.store()->inode())
      .changes;
}

}  // namespace kvraid
