#ifndef KVRAID_KVRAID_LOG_OP_LOG_H_
#define KVRAID_KVRAID_LOG_OP_LOG_H_

#include <atomic>
#include <deque>
#include <initializer_list>
#include <map>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "devices/base/process_life.h"
#include "kvraid/groups/group_store.h"
#include "kvraid/log/catalog.h"
#include "kvraid/log/deletion_queue.h"
#include "kvraid/log/recovery.h"
#include "kvraid/log/space_budget.h"
#include "kvraid/log/staging.h"

namespace kvraid {

// Where changes are made. A change is an op: it is copied to staging, where it
// survives the death of the process, and applied to the catalog. It becomes
// durable later, in order with every other op. So a pointer written after its
// value is never durable before it, and a group released after the writes that
// superseded it is never deleted before they are durable.
//
// Writers lock mutex(), call MakeRoom(), check the catalog, and Log().
// Committer takes the ops from there to the devices.
class OpLog {
 public:
  // The most bytes that one op's strings should have.
  static constexpr size_t kMaxOpBytes = 256 << 10;

  // A sealed group on its way to the devices.
  struct Unstored {
    Group group;
    Lsn sealed_at = 0;
    GroupBuffer buffer;
    bool written = false;
  };
  // What the next commit covers.
  struct CommitRange {
    Lsn from = 0;
    Lsn to = 0;
    // Groups to be stored first, so that the journal need not carry them.
    std::vector<GroupId> groups;
    std::optional<Catalog> catalog;  // As of `to`, for a checkpoint.
  };
  enum class CommitKind {
    kQuick,       // Every op, in one round if there are few.
    kThrifty,     // Enough to make room, with the least written twice.
    kFull,        // Every op, with sealed groups stored.
    kCheckpoint,  // The same, with a copy of the catalog.
  };

  OpLog(const GroupCodec& codec, const SlotCapacities& capacities,
        const ArrayOptions& options);

  Mutex& mutex() const KVRAID_LOCKING(lock_returned(mutex_)) { return mutex_; }
  // Whatever a forked child can reach checks this before it takes the mutex.
  const OwningProcess& owner() const { return owner_; }
  const GroupCodec& codec() const { return codec_; }
  const SpaceBudget& budget() const { return budget_; }
  const Catalog& catalog() const REQUIRES(mutex_) { return catalog_; }
  Catalog CopyCatalog() const EXCLUDES(mutex_);
  // No group has this id or a higher one yet.
  GroupId NextGroup() const EXCLUDES(mutex_) {
    MutexLock lock(mutex_);
    return catalog_.next_group();
  }
  Lsn head() const REQUIRES(mutex_) { return head_; }
  Lsn committed() const REQUIRES(mutex_) { return committed_; }
  // Bytes of the groups that have been sealed since the open. Hot ones count
  // several times, as they become garbage sooner.
  uint64_t turnover() const REQUIRES(mutex_) { return turnover_; }
  // Whether the array has been made ready for writing.
  bool active() const REQUIRES(mutex_) { return staging_ != nullptr; }
  // Once it is an error, nothing more can be changed.
  const Status& failure() const REQUIRES(mutex_) { return failure_; }
  Status Failure() const EXCLUDES(mutex_) {
    MutexLock lock(mutex_);
    return failure_;
  }

  // Waits until a few ops with `bytes` of strings among them can be logged. It
  // may release the mutex, so read the catalog afterwards. The first call has
  // the array made ready for writing.
  Status MakeRoom(size_t bytes = 0) REQUIRES(mutex_);
  // For work that logs many ops in a row: lets others have the mutex.
  void Yield() REQUIRES(mutex_);
  // The op must make sense for the catalog.
  void Log(const Op& op) REQUIRES(mutex_);
  // Applies an op that is only advice, and logs it if the array is being
  // written.
  Status Advise(const Op& op) REQUIRES(mutex_);
  // A kAppend of the three parts. If too much is open, that may seal any group
  // that is not filled at once.
  void LogAppend(GroupId group, int chunk, std::string_view first,
                 std::string_view second = {}, std::string_view third = {})
      REQUIRES(mutex_);
  // Each returns NoSpace if `priority` may not have that much more.
  Status OpenGroups(InodeId inode, uint64_t count, Slab slab,
                    uint32_t chunk_capacity, SpacePriority priority,
                    GroupId* first) REQUIRES(mutex_);
  // Call it before an append of that many bytes to an open group.
  Status Widen(GroupId group, int chunk, size_t bytes, SpacePriority priority)
      REQUIRES(mutex_);
  // Does nothing unless the group is open and has bytes.
  void Seal(GroupId group) REQUIRES(mutex_);

  // Bytes of each position in a group that `priority` may still use: now, and
  // once chunks have been moved to make the most of the slots.
  int64_t Room(SpacePriority priority) const REQUIRES(mutex_) {
    return Space().Room() - Withheld(priority);
  }
  int64_t RoomOnceSpread(SpacePriority priority) const REQUIRES(mutex_) {
    return Space().RoomOnceSpread() - Withheld(priority);
  }
  SlotSpace Space() const REQUIRES(mutex_) { return budget_.Space(catalog_); }
  // A slot may be given a capacity only once it is in the labels, durably.
  void SetCapacities(const SlotCapacities& capacities) REQUIRES(mutex_);

  // A chunk is moved in three steps. Its copy is charged to the new slot, then
  // written there durably, and then either takes over or is given up.
  void BeginMove(const Group& copy) REQUIRES(mutex_) {
    catalog_.groups().ChargeCopy(copy);
  }
  // Returns whether it took over, which it cannot if the group has gone. It
  // needs MakeRoom().
  bool EndMove(const Group& copy, int position, bool written) REQUIRES(mutex_);

  // Changes the bytes of data that are set aside for flushes to come.
  void Promise(int64_t bytes) { promised_ += bytes; }
  // Says how many bytes of garbage the collector could free without a liveness
  // scan.
  void SetCollectable(uint64_t bytes) { collectable_ = bytes; }

  // Taken with the plan of a read: no group now in the catalog is deleted from
  // the devices while it is held.
  GroupPin PinForReading() const REQUIRES(mutex_) {
    return deletions_.PinForReading();
  }
  // Held from when a record is put in `count` groups until its location is in
  // the mapping. A liveness scan would take the record for garbage until then.
  GroupPin PinForWriting(GroupId first, uint64_t count) REQUIRES(mutex_);
  // The first and the end of each run of groups that is so held.
  std::map<GroupId, GroupId> GroupsBeingWritten() REQUIRES(mutex_);

  // Takes over what recovery found, before anything else.
  void Adopt(RecoveredLog log) EXCLUDES(mutex_);

  // For a process that only reads. From now on ops change its own catalog, and
  // go no further.
  void KeepOpsInMemory() EXCLUDES(mutex_);

  // The rest is for Committer.

  // Waits for groups to write; none means that it should stop.
  std::vector<Unstored*> TakeGroupsToWrite() EXCLUDES(mutex_);
  // Readies the part of staging that a fast writer will need next.
  void PrepareStaging() EXCLUDES(mutex_);
  void MarkWritten(const std::vector<Unstored*>& groups) EXCLUDES(mutex_);

  enum class Task { kActivate, kCommit, kRelievePressure, kStop };
  Task AwaitTask(std::chrono::milliseconds interval) EXCLUDES(mutex_);
  // Seals what recovery left open, and sends it to be written in `epoch`.
  void StartEpoch(uint32_t epoch) EXCLUDES(mutex_);
  void Activate(std::unique_ptr<Staging> staging) EXCLUDES(mutex_);
  // Returns when the cut's groups have been written.
  Status BeginCommit(CommitKind kind, CommitRange* range) EXCLUDES(mutex_);
  // The cut's ops, as the journal needs them.
  std::string OpsOf(const CommitRange& range, uint32_t epoch) const
      EXCLUDES(mutex_);
  void MarkCommitted(const CommitRange& range, uint32_t epoch) EXCLUDES(mutex_);
  // Waits for some groups whose release is durable, and that no read has in its
  // plan. None means that it should stop.
  std::vector<Group> TakeGroupsToDelete() EXCLUDES(mutex_);
  void MarkDeleted(std::span<const Group> deleted) EXCLUDES(mutex_);
  // Returns when the groups whose release is durable by now have been deleted.
  Status AwaitDeletions() EXCLUDES(mutex_);
  void Fail(const Status& status) EXCLUDES(mutex_);
  void Stop() EXCLUDES(mutex_);

 private:
  struct BeingWritten {
    GroupId end = 0;
    GroupPin pin;
  };

  int64_t Withheld(SpacePriority priority) const REQUIRES(mutex_) {
    return budget_.Withheld(catalog_, priority, promised_, collectable_);
  }
  Status CheckRoom(SpacePriority priority, uint64_t count, uint32_t width,
                   uint32_t former_width = 0) const REQUIRES(mutex_);
  void SealFullest() REQUIRES(mutex_);
  void ForgetWritten() REQUIRES(mutex_);
  void Stage(std::initializer_list<std::string_view> parts) REQUIRES(mutex_);
  // The op's text points into `placement`.
  std::optional<Op> SealOp(GroupId group, Placement* placement) const
      REQUIRES(mutex_);
  void QueueForWriting(GroupId group) REQUIRES(mutex_);
  void BeforeChange() REQUIRES(mutex_);
  bool IsIdle() const REQUIRES(mutex_);
  bool UnderPressure() const REQUIRES(mutex_);
  void RewindStaging() REQUIRES(mutex_);
  Lsn ThriftyCommitEnd() const REQUIRES(mutex_);

  const OwningProcess owner_;
  const GroupCodec& codec_;
  SpaceBudget budget_;

  mutable Mutex mutex_;
  Catalog catalog_ GUARDED_BY(mutex_);
  // Null until the array is ready for writing.
  std::unique_ptr<Staging> staging_ GUARDED_BY(mutex_);
  Lsn head_ GUARDED_BY(mutex_) = 0;
  Lsn committed_ GUARDED_BY(mutex_) = 0;
  Lsn prepared_ GUARDED_BY(mutex_) = 0;
  Deadline oldest_uncommitted_ GUARDED_BY(mutex_);

  std::deque<Unstored> unstored_ GUARDED_BY(mutex_);  // In the log's order.
  size_t taken_to_write_ GUARDED_BY(mutex_) = 0;      // The first of those.
  uint64_t turnover_ GUARDED_BY(mutex_) = 0;
  uint64_t unstored_footprint_ GUARDED_BY(mutex_) = 0;

  DeletionQueue deletions_ GUARDED_BY(mutex_);
  uint64_t deleted_ GUARDED_BY(mutex_) = 0;  // Groups, since the start.
  std::map<GroupId, BeingWritten> being_written_ GUARDED_BY(mutex_);
  std::atomic<uint64_t> promised_ = 0;
  std::atomic<uint64_t> collectable_ = 0;
  bool widened_ GUARDED_BY(mutex_) = false;  // Since the last append.

  int waiting_for_room_ GUARDED_BY(mutex_) = 0;
  bool committer_idle_ GUARDED_BY(mutex_) = false;
  bool in_memory_ GUARDED_BY(mutex_) = false;
  bool stopping_ GUARDED_BY(mutex_) = false;
  Status failure_ GUARDED_BY(mutex_);
  CondVar room_made_;
  CondVar group_sealed_;
  CondVar group_written_;
  CondVar task_arose_;
  CondVar deletions_changed_;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_LOG_OP_LOG_H_
