// Makes the op log durable. This comment is the one account of commit order;
// recovery.h has the other half, what an open makes of the result.
//
// Background threads write each group as soon as it is sealed, without
// flushing. A commit runs on Sync(), when an op has waited for
// `commit_interval`, and when staging or the queue of sealed groups is half
// full. One commit runs at a time, and covers a range of the log that starts
// where the last one ended:
//
//   1. Wait until the groups sealed in the range are written, and flush the
//      members. A sync of at most 512 KiB of ops skips this step.
//   2. Append the range's ops to the journal as one entry, with durable writes.
//      The entry leaves out the bytes of the groups of step 1, and records
//      those groups as stored. It carries the bytes of every other group.
//   3. If a member has been faulted, say so in the labels. This is done both
//      before and after step 2. Only then does the commit return.
//   4. Let another thread delete the groups that the range released. A sync
//      that skipped step 1 leaves this to a later commit.
//
// Step 1 precedes step 2 because devices do not order writes: an entry must not
// call a group stored while a power cut could still undo the group. Values and
// files share the log, so the WAL record with a location is never durable
// before its value either. Step 3 ensures that a member which the labels call
// in sync has its chunks of every commit that returned, which is how recovery
// tells a torn entry from a damaged one. Step 4 is last because, until the
// entry is durable, a crash goes back to a catalog that needs those groups.
//
// A small synced write therefore costs one journal entry, which has both its
// record and its WAL bytes. Its open groups stay in memory and go on filling,
// so no thin group is left behind. An entry is itself erasure-coded. Up to
// 16 KiB (less on devices that cap values lower) it is one data chunk and
// `parity` parity chunks, written in parallel to 1 + `parity` different
// devices, which rotate from entry to entry. The other data chunks are empty,
// count as zeros and are not stored, so any one of the chunks written gives the
// entry back.
//
// So when Sync() returns, the effect of every earlier op is in a stored group
// or in the journal, and both can be decoded with any `parity` chunks of each
// group missing. The journal is found from its root, which is in every member's
// label. None of this depends on memory, on a device's cache or on staging. A
// synced write thus survives a power cut together with the loss of the host
// directory and of any `parity` devices, counting those already out of sync.
//
// When the journal grows long, a thread writes a checkpoint into it from a copy
// of the catalog, a part at a time between commits. Then the labels name the
// checkpoint as the root, and only then are the entries before it deleted.
//
// Nothing is committed, and no epoch begins, until the first
// OpLog::AwaitLogSpace(). Once a commit has failed, the op log refuses every
// further change.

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

// Thread-safe.
class Committer {
 public:
  Committer(OpLog& op_log, const GroupStore& store, std::string staging_path);
  Committer(const Committer&) = delete;
  Committer& operator=(const Committer&) = delete;
  // Stops the threads without committing anything. Close() is the orderly way.
  ~Committer();

  // Reads the log back, as recovery.h describes, and gives it to the op log.
  Status Recover(Losses* losses);
  // Starts the background threads. A process that only reads does not call it.
  void Start();
  // Makes the array ready for writing, in a new epoch, unless it already is.
  Status Activate();

  // Writes the chunks of the journal's last entry that recovery found missing
  // or damaged. It must precede any other write, because a device that is
  // written to forgets which of its last writes it found damaged. It would then
  // claim for sure that it never had the chunk.
  Status RepairJournal();

  // Makes every op so far durable. Callers that wait together share a commit.
  Status Sync();
  // Does what Sync() does, and also stores the sealed groups, brings the labels
  // up to date, and waits until the released groups have been deleted.
  Status Settle();
  // Does what Settle() does, and also replaces the journal with a checkpoint.
  Status Checkpoint();
  // Follows the journal's last entry with an empty one, if it was already the
  // last at the previous call. Call it periodically. See recovery.h for why.
  Status ConfirmLastEntry();

  // Deletes the chunks on `slots` that nothing refers to.
  Status SweepOrphans(const std::vector<int>& slots);
  // Deletes such chunks from `device`, which is about to be taken back into
  // `slot`, and may be too full to take writes until they are gone.
  Status SweepOrphans(int slot, const std::shared_ptr<Device>& device);
  // Writes a checkpoint, stops the threads and marks the labels clean, so that
  // the next open has nothing to recover. It does nothing if no epoch was
  // begun.
  Status Close();

 private:
  // The main loops of the background threads.
  void WriteGroups();
  void DeleteGroups();
  void PerformTasks();
  void WriteCheckpoints();

  void StopThreads();
  // Makes the array ready for writing: puts a new epoch in the labels, starts
  // its journal with a checkpoint, deletes orphans, and creates staging.
  Status BeginEpoch();
  // Commits, unless another thread's commit makes the log durable up to
  // `enough` first. If the journal is at its limit, a checkpoint comes first.
  Status Commit(OpLog::CommitKind kind, Lsn enough = UINT64_MAX);
  // Runs `work` under the journal lock, which admits one writer of the journal
  // at a time. Skips `work` if the log becomes durable up to `enough` while it
  // waits. An `urgent` caller gets the lock before the others.
  Status WithJournalLock(bool urgent, Lsn enough,
                         const std::function<Status()>& work);
  // Performs the steps of a commit, and sets `range` to what it covered. The
  // caller holds the journal lock.
  Status WriteCommit(OpLog::CommitKind kind, OpLog::CommitRange* range);
  // Writes a checkpoint if the journal has reached `percent` of its limit.
  Status CheckpointAt(int percent);
  bool JournalReaches(int percent) const;
  // Switches the journal to the slots that have room for it, just before a
  // checkpoint. The caller holds the journal lock.
  Status ChooseJournalSlots();
  // Rewrites the labels if the members have changed, as by a fault. Returns an
  // error if the array has failed.
  Status RecordFaults();
  // Deletes the orphans on `slots`. For each slot that has any, it calls
  // `before_deleting` between listing and deleting them.
  Status Sweep(const std::vector<int>& slots, const OrphanFinder& finder,
               const std::function<Status()>& before_deleting);

  OpLog& op_log_;
  const GroupStore& store_;
  Membership& membership_;
  const std::string staging_path_;
  std::vector<std::thread> threads_;

  // The journal lock guards these three, once the epoch has begun.
  Journal journal_;
  uint32_t epoch_ = 0;
  JournalRoot root_;
  // Whether the journal's last entry needs no empty one after it, is new since
  // the last ConfirmLastEntry(), or has been seen by that call.
  enum class LastEntry { kConfirmed, kNew, kSeen };
  std::atomic<LastEntry> last_entry_ = LastEntry::kConfirmed;

  Mutex checkpoint_mutex_;  // Allows one checkpoint at a time.
  // Journal::footprint() at the journal's end and at its root. The difference
  // is the journal's length, in bytes of one device.
  std::atomic<uint64_t> footprint_ = 0;
  std::atomic<uint64_t> root_footprint_ = 0;

  Mutex repair_mutex_;
  // What RepairJournal() has yet to write.
  std::vector<GroupImage> missing_chunks_ GUARDED_BY(repair_mutex_);

  Mutex mutex_;
  CondVar journal_unlocked_;
  bool committing_ GUARDED_BY(mutex_) = false;  // The journal lock.
  Lsn durable_ GUARDED_BY(mutex_) = 0;
  // The number of urgent callers that wait for the journal lock. Whatever does
  // more than a sync is urgent, or a stream of syncs would starve it.
  int waiting_urgently_ GUARDED_BY(mutex_) = 0;
  CondVar checkpoint_due_;
  bool wants_checkpoint_ GUARDED_BY(mutex_) = false;
  bool stopping_ GUARDED_BY(mutex_) = false;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_LOG_COMMITTER_H_
