#ifndef KVRAID_KVRAID_LOG_COMMITTER_H_
#define KVRAID_KVRAID_LOG_COMMITTER_H_

#include <atomic>
#include <string>
#include <thread>
#include <vector>

#include "kvraid/log/journal.h"
#include "kvraid/log/op_log.h"
#include "kvraid/log/orphans.h"

namespace kvraid {

// Makes the op log durable. Its threads write groups as they are sealed, and
// commit when staging fills or a write has waited long enough. A commit is
//
//   1. flush the groups that were sealed, unless they are few;
//   2. append the other ops to the journal;
//   3. have another thread delete the groups that those ops released.
//
// When the journal grows long, yet another writes a checkpoint from a copy of
// the catalog, a part at a time between commits.
//
// Nothing is written until the op log is first asked for room. Thread-safe.
class Committer {
 public:
  Committer(OpLog& op_log, const GroupStore& store, std::string staging_path);
  Committer(const Committer&) = delete;
  Committer& operator=(const Committer&) = delete;
  // Commits nothing: see Close().
  ~Committer();

  // Reads the catalog back, and starts the threads.
  Status Recover(Losses* losses);
  // Starts the threads that write. A process that only reads does not call it.
  void Start();
  // Begins a new epoch, unless it has been begun.
  Status Activate();

  // Gives the members what they lacked of the journal's last entry. It must
  // come before any other write: a device then forgets which of its last writes
  // it found damaged, and would say for sure that it never had the chunk.
  Status RepairJournal();

  // Makes every op so far durable. Callers that wait together share a commit.
  Status Sync();
  // The same, and returns once released groups are gone and labels are current.
  Status Settle();
  // The same, and replaces the journal.
  Status Checkpoint();
  // Follows the journal's last entry with an empty one, if it has been the last
  // since the previous call. Damage to it can then never pass for a crash.
  Status ConfirmLastEntry();

  // Deletes the objects on `slots` that nothing refers to.
  Status SweepOrphans(const std::vector<int>& slots);
  // The same for a device that is about to be taken back into `slot`. It may be
  // too full to take writes until then.
  Status SweepOrphans(int slot, const std::shared_ptr<Device>& device);
  // Leaves the array so that the next open has nothing to recover.
  Status Close();

 private:
  // Each is a thread's.
  void WriteGroups();
  void DeleteGroups();
  void PerformTasks();
  void WriteCheckpoints();

  void StopThreads();
  Status BeginEpoch();
  // Returns early if another's commit reaches `enough`.
  Status Commit(OpLog::CommitKind kind, Lsn enough = UINT64_MAX);
  // Runs `work` as the only one to write the journal, unless a commit reaches
  // `enough` first. Work that is `urgent` goes before the rest.
  Status WithJournalLock(bool urgent, Lsn enough,
                         const std::function<Status()>& work);
  // Steps 1 and 2, for one who has the turn.
  Status WriteCommit(OpLog::CommitKind kind, OpLog::CommitRange* range);
  // Writes a checkpoint if the journal has reached `percent` of its limit.
  Status CheckpointAt(int percent);
  bool JournalReaches(int percent) const;
  // Before a checkpoint, has the journal go on in the slots that have room for
  // it. The caller has the turn.
  Status ChooseJournalSlots();
  Status RecordFaults();
  // Finds the orphans on each slot, calls `before_deleting`, and
  // deletes them.
  Status Sweep(const std::vector<int>& slots, const OrphanFinder& finder,
               const std::function<Status()>& before_deleting);

  OpLog& op_log_;
  const GroupStore& store_;
  Membership& membership_;
  const std::string staging_path_;
  std::vector<std::thread> threads_;

  // These belong to whoever is committing.
  Journal journal_;
  uint32_t epoch_ = 0;
  JournalRoot root_;
  enum class LastEntry { kConfirmed, kNew, kSeen };
  std::atomic<LastEntry> last_entry_ = LastEntry::kConfirmed;

  Mutex checkpoint_mutex_;  // For one checkpoint at a time.
  // Footprints of the journal: at its end, and at its root.
  std::atomic<uint64_t> footprint_ = 0;
  std::atomic<uint64_t> root_footprint_ = 0;

  Mutex repair_mutex_;
  std::vector<GroupImage> missing_chunks_ GUARDED_BY(repair_mutex_);

  Mutex mutex_;
  CondVar journal_unlocked_;
  bool committing_ GUARDED_BY(mutex_) = false;
  Lsn durable_ GUARDED_BY(mutex_) = 0;
  // Commits that do more than a sync are urgent, or syncs would starve them.
  int waiting_urgently_ GUARDED_BY(mutex_) = 0;
  CondVar checkpoint_due_;
  bool wants_checkpoint_ GUARDED_BY(mutex_) = false;
  bool stopping_ GUARDED_BY(mutex_) = false;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_LOG_COMMITTER_H_
