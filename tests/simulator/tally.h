#ifndef KVRAID_TESTS_SIMULATOR_TALLY_H_
#define KVRAID_TESTS_SIMULATOR_TALLY_H_

#include <array>
#include <atomic>
#include <cerrno>
#include <cstdint>
#include <ostream>
#include <string>
#include <vector>

namespace kvraid::testing {

enum class Event {
  // Faults.
  kKill,
  kTimedKill,
  kKillInRecovery,
  kExit,
  kReboot,
  kPowerCut,
  kPowerCutAfterClose,
  kHostLost,
  kAbsence,
  kReadError,
  kWriteError,
  kFlushError,
  kRot,
  kBadSectors,
  // The application.
  kBatch,
  kSyncedWrite,
  kUnloggedWrite,
  kMerge,
  kDeleteRange,
  kFiltered,
  kSnapshotRead,
  kLongIterator,
  kIngestion,
  kCheckpoint,
  kRestore,
  kBackupWithoutWal,
  kOldCopy,
  kPause,
  kOptimisticCommit,
  kPessimisticCommit,
  kPreparedCommit,
  kPreparedRollback,
  kClose,
  // The state of the array.
  kMoved,
  kReleased,
  kFull,
  kFullForAReader,
  kStalled,
  kGarbageChecked,
  kBeyondParity,
  kReturn,
  kReplace,
  kAdd,
  kRemove,
  kKillWhileMoving,
  kEnlarged,
  kHeal,
  // Recovery paths.
  kStagingAfterKill,
  kStagingAfterBoot,
  kCommitDropped,
  kWritesLost,
  kPreparedRecovered,
  kOrphansSwept,
  kDeviceFaulted,
  kDegradedOpen,
  kReadRepair,
  kRebuilt,
  kSpareSeated,
  kArrayRefused,
  kStaleHalfRefused,
  kJournalRefused,
  kLogRefused,
  kTornCommitGivenUp,
  kReadRefused,
  kGroupsReadAgain,
  kFormerDeviceUsed,
  kCount,
};

// What drives fail with.
inline constexpr std::array kErrnos = {EIO,    ENOSPC, EDQUOT, EROFS,
                                       ENODEV, ENXIO,  ENOENT, EFBIG,
                                       EINVAL, EPERM,  ESTALE, ETIMEDOUT};

// How often each thing has happened in a run. It lies in shared memory.
class Tally {
 public:
  void Count(Event event) { ++events_[static_cast<size_t>(event)]; }
  void CountErrno(size_t index) { ++errnos_[index]; }
  // Counts the recovery path that one of an array's events tells of, if any.
  void CountArrayEvent(const std::string& text);

  uint64_t faults() const;
  // The names of what has not happened yet.
  std::vector<std::string> Missing() const;
  void Print(std::ostream& out) const;

 private:
  std::vector<std::pair<std::string, uint64_t>> Rows() const;

  std::array<std::atomic<uint64_t>, static_cast<size_t>(Event::kCount)> events_;
  std::array<std::atomic<uint64_t>, kErrnos.size()> errnos_;
};

}  // namespace kvraid::testing

#endif  // KVRAID_TESTS_SIMULATOR_TALLY_H_
