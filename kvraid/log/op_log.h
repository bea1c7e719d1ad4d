// The op log, through which every change to the array is made. A change is an
// op. It is applied to the catalog at once, and copied to staging, where it
// survives the death of the process. It becomes durable later, in order with
// every other op. So a location that is written after its value is never
// durable before the value, and a group that is released after the writes that
// superseded it is never deleted before those are durable.
//
// A writer locks mutex(), calls AwaitLogSpace(), checks the catalog, and calls
// Log(). Committer takes the ops from there to the devices: see committer.h.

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

// Thread-safe, given that callers hold mutex() where a method requires it.
class OpLog {
 public:
  // The most bytes that one op's strings should have.
  static constexpr size_t kMaxOpBytes = 256 << 10;

  // A group that has been sealed, and that no commit has recorded as stored.
  struct Unstored {
    Group group;
    Lsn sealed_at = 0;  // The end of the op that sealed it.
    GroupBuffer buffer;
    bool written = false;  // Its chunks are written, but perhaps not flushed.
  };
  // What one commit covers: the ops from `from` up to `to`.
  struct CommitRange {
    Lsn from = 0;
    Lsn to = 0;
    // Groups to be stored first, so that the journal need not carry them.
    std::vector<GroupId> groups;
    std::optional<Catalog> catalog;  // As of `to`, for a checkpoint.
  };
  enum class CommitKind {
    // For a sync: every op, with no group stored first. If the ops are many, it
    // becomes kFull.
    kQuick,
    // Enough ops to make room, ending where the fewest bytes are written both
    // to the journal and to a group.
    kPartial,
    kFull,        // Every op, with the sealed groups stored.
    kCheckpoint,  // kFull, with a copy of the catalog.
  };

  OpLog(const GroupCodec& codec, const SlotCapacities& capacities,
        const ArrayOptions& options);

  Mutex& mutex() const KVRAID_LOCKING(lock_returned(mutex_)) { return mutex_; }
  // Code that a forked child can reach checks this before it takes the mutex.
  const OwningProcess& owner() const { return owner_; }
  const GroupCodec& codec() const { return codec_; }
  const SpaceBudget& budget() const { return budget_; }
  const Catalog& catalog() const REQUIRES(mutex_) { return catalog_; }
  // Returns a cheap copy of the catalog, to be read without the mutex.
  Catalog CopyCatalog() const EXCLUDES(mutex_);
  // Returns an id above those of all the groups so far.
  GroupId NextGroup() const EXCLUDES(mutex_) {
    MutexLock lock(mutex_);
    return catalog_.next_group();
  }
  // Returns the end of the log.
  Lsn head() const REQUIRES(mutex_) { return head_; }
  // Returns the end of the log's durable part.
  Lsn committed() const REQUIRES(mutex_) { return committed_; }
  // Returns the bytes of data in the groups sealed since the open. Groups of
  // hot keys count several times, as they become garbage sooner.
  uint64_t turnover() const REQUIRES(mutex_) { return turnover_; }
  // Whether the array has been made ready for writing.
  bool active() const REQUIRES(mutex_) { return staging_ != nullptr; }
  // Returns the first error. Once there is one, nothing more can be changed.
  const Status& failure() const REQUIRES(mutex_) { return failure_; }
  Status Failure() const EXCLUDES(mutex_) {
    MutexLock lock(mutex_);
    return failure_;
  }

  // Waits until a few ops, with `bytes` of strings among them, can be logged.
  // This concerns staging and the backlog of sealed groups, not free space on
  // the devices. It may release the mutex, so read the catalog afterwards. The
  // first call has the array made ready for writing.
  Status AwaitLogSpace(size_t bytes = 0) REQUIRES(mutex_);
  // Releases the mutex for a moment. It is for work that logs many ops in a
  // row.
  void Yield() REQUIRES(mutex_);
  // Applies `op` and stages it. Call AwaitLogSpace() before, and check
  // failure() after: an op that is not valid for the catalog fails the op log.
  void Log(const Op& op) REQUIRES(mutex_);
  // Applies an op that would be harmless to lose, and logs it only if the array
  // is already being written. It calls AwaitLogSpace() itself.
  Status LogIfActive(const Op& op) REQUIRES(mutex_);
  // Logs a kAppend of the three strings, joined. If open groups then take too
  // much space, it may seal any whose slab is not IsFilledAtOnce().
  void LogAppend(GroupId group, int chunk, std::string_view first,
                 std::string_view second = {}, std::string_view third = {})
      REQUIRES(mutex_);
  // Opens `count` groups with consecutive ids for `inode`, and sets `first` to
  // the lowest. Returns NoSpace if `priority` has no room for them.
  Status OpenGroups(InodeId inode, uint64_t count, Slab slab,
                    uint32_t chunk_capacity, SpacePriority priority,
                    GroupId* first) REQUIRES(mutex_);
  // Sets aside space in an open group for an append of `bytes` to `chunk`. Call
  // it before the append. Returns NoSpace if `priority` has no room for that.
  Status Widen(GroupId group, int chunk, size_t bytes, SpacePriority priority)
      REQUIRES(mutex_);
  // Seals a group, chooses its slots, and queues it for writing. Does nothing
  // unless the group is open and has bytes.
  void Seal(GroupId group) REQUIRES(mutex_);

  // Returns the bytes that `priority` may still use, counting one chunk of each
  // group. The result is negative if that room is overdrawn.
  int64_t Room(SpacePriority priority) const REQUIRES(mutex_) {
    return Space().Room() - Withheld(priority);
  }
  // Returns what Room() would be if chunks were moved to use the slots best.
  int64_t RoomOnceSpread(SpacePriority priority) const REQUIRES(mutex_) {
    return Space().RoomOnceSpread() - Withheld(priority);
  }
  SlotSpace Space() const REQUIRES(mutex_) { return budget_.Space(catalog_); }
  // Sets the slots' capacities. A slot may be given a capacity only once it is
  // durably in the labels.
  void SetCapacities(const SlotCapacities& capacities) REQUIRES(mutex_);

  // Begins moving a chunk to another slot, by charging that slot for `copy`.
  // The caller then writes the copy durably, and calls EndChunkMove().
  void BeginChunkMove(const Group& copy) REQUIRES(mutex_) {
    catalog_.groups().ChargeCopy(copy);
  }
  // Makes `copy` the group's chunk at `position`, and returns true. If the copy
  // was not `written`, or the group has gone, it has the copy deleted instead,
  // and returns false. Call AwaitLogSpace() first.
  bool EndChunkMove(const Group& copy, int position, bool written)
      REQUIRES(mutex_);

  // Adds `bytes`, which may be negative, to the data for which room is set
  // aside because flushes will write it.
  void Promise(int64_t bytes) { promised_ += bytes; }
  // Records how many bytes of garbage the collector could free without another
  // liveness scan.
  void SetCollectable(uint64_t bytes) { collectable_ = bytes; }

  // Returns a pin that keeps every group now in the catalog from being deleted
  // from the devices. Take it while planning a read, and hold it over the read.
  GroupPin PinForReading() const REQUIRES(mutex_) {
    return deletions_.PinForReading();
  }
  // Returns a pin on the `count` groups from `first`. Hold it from when a
  // record is put in them until its location is in the tree, since a liveness
  // scan would take the record for garbage until then.
  GroupPin PinForWriting(GroupId first, uint64_t count) REQUIRES(mutex_);
  // Returns the runs of groups that are pinned for writing, as a map from each
  // run's first id to its end.
  std::map<GroupId, GroupId> GroupsBeingWritten() REQUIRES(mutex_);

  // Takes over what recovery found. Call it before anything else.
  void Adopt(RecoveredLog log) EXCLUDES(mutex_);

  // Makes later ops change only this process's catalog, and never reach staging
  // or the devices. It is for a process that only reads.
  void KeepOpsInMemory() EXCLUDES(mutex_);

  // The rest is for Committer.

  // Waits for sealed groups to write. Returns none if the caller should stop.
  std::vector<Unstored*> TakeGroupsToWrite() EXCLUDES(mutex_);
  // Faults in the pages of staging that a fast writer will need next.
  void PrepareStaging() EXCLUDES(mutex_);
  // Records that the groups' chunks are written, and frees their buffers.
  void MarkWritten(const std::vector<Unstored*>& groups) EXCLUDES(mutex_);

  enum class Task { kActivate, kCommit, kRelievePressure, kStop };
  // Waits until the committer has something to do. A commit is due when a
  // change has waited for `interval`.
  Task AwaitTask(std::chrono::milliseconds interval) EXCLUDES(mutex_);
  // Seals the groups that recovery left open, drops the empty ones, and queues
  // every group that is not stored to be written in `epoch`.
  void StartEpoch(uint32_t epoch) EXCLUDES(mutex_);
  // Lets writers begin, with `staging` for their ops.
  void Activate(std::unique_ptr<Staging> staging) EXCLUDES(mutex_);
  // Chooses a commit's range, and waits until its groups have been written.
  Status BeginCommit(CommitKind kind, CommitRange* range) EXCLUDES(mutex_);
  // Returns the range's ops as the journal needs them: without the appends to
  // the range's groups, and with a kStored for each of those groups.
  std::string OpsOf(const CommitRange& range, uint32_t epoch) const
      EXCLUDES(mutex_);
  // Records that the range is durable, which frees its part of staging.
  void MarkCommitted(const CommitRange& range, uint32_t epoch) EXCLUDES(mutex_);
  // Waits for some groups whose release is durable, and that no read has
  // pinned. Returns none if the caller should stop.
  std::vector<Group> TakeGroupsToDelete() EXCLUDES(mutex_);
  // Gives the space of deleted groups back to their slots.
  void MarkDeleted(std::span<const Group> deleted) EXCLUDES(mutex_);
  // Waits until the groups whose release is durable by now have been deleted.
  Status AwaitDeletions() EXCLUDES(mutex_);
  // Makes `status` the failure(), unless there is one, and wakes its waiters.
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
  // Returns NoSpace unless `priority` has room for `count` groups to grow from
  // chunks of `former_width` bytes to chunks of `width`.
  Status CheckRoom(SpacePriority priority, uint64_t count, uint32_t width,
                   uint32_t former_width = 0) const REQUIRES(mutex_);
  // Seals the fullest open groups while open groups exceed their limit.
  void SealFullest() REQUIRES(mutex_);
  // Drops the entries of `being_written_` whose pins nobody holds any more.
  void ForgetWritten() REQUIRES(mutex_);
  void Stage(std::initializer_list<std::string_view> parts) REQUIRES(mutex_);
  // Returns the op that would seal `group`, or nothing unless the group is open
  // and has bytes. The op's text points into `placement`.
  std::optional<Op> SealOp(GroupId group, Placement* placement) const
      REQUIRES(mutex_);
  void QueueForWriting(GroupId group) REQUIRES(mutex_);
  // Starts the commit interval, if this is the first change since being idle.
  void BeforeChange() REQUIRES(mutex_);
  bool IsIdle() const REQUIRES(mutex_);
  // Whether staging, or the backlog of sealed groups, is over half full.
  bool UnderPressure() const REQUIRES(mutex_);
  void RewindStaging() REQUIRES(mutex_);
  Lsn PartialCommitEnd() const REQUIRES(mutex_);

  const OwningProcess owner_;
  const GroupCodec& codec_;
  SpaceBudget budget_;

  mutable Mutex mutex_;
  Catalog catalog_ GUARDED_BY(mutex_);
  // Null until the array is ready for writing.
  std::unique_ptr<Staging> staging_ GUARDED_BY(mutex_);
  Lsn head_ GUARDED_BY(mutex_) = 0;
  Lsn committed_ GUARDED_BY(mutex_) = 0;
  Lsn prepared_ GUARDED_BY(mutex_) = 0;  // PrepareStaging() has got this far.
  Deadline oldest_uncommitted_ GUARDED_BY(mutex_);

  std::deque<Unstored> unstored_ GUARDED_BY(mutex_);  // In the log's order.
  // How many groups at the front of `unstored_` have gone to a writing thread.
  size_t taken_to_write_ GUARDED_BY(mutex_) = 0;
  uint64_t turnover_ GUARDED_BY(mutex_) = 0;
  uint64_t unstored_footprint_ GUARDED_BY(mutex_) = 0;

  DeletionQueue deletions_ GUARDED_BY(mutex_);
  uint64_t deleted_ GUARDED_BY(mutex_) = 0;  // Groups deleted since the open.
  std::map<GroupId, BeingWritten> being_written_ GUARDED_BY(mutex_);
  std::atomic<uint64_t> promised_ = 0;
  std::atomic<uint64_t> collectable_ = 0;
  // Whether a group has been widened since the last append.
  bool widened_ GUARDED_BY(mutex_) = false;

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
