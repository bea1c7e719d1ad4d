#include "tests/simulator/tally.h"

#include <cstring>
#include <iomanip>

namespace kvraid::testing {
namespace {

constexpr std::pair<Event, const char*> kNames[] = {
    {Event::kKill, "a kill at a drive write"},
    {Event::kTimedKill, "a kill at any moment"},
    {Event::kKillInRecovery, "a kill before the database was open"},
    {Event::kExit, "exit() with the database open"},
    {Event::kReboot, "an orderly reboot"},
    {Event::kPowerCut, "a power cut"},
    {Event::kPowerCutAfterClose, "a power cut after Close"},
    {Event::kHostLost, "the host directory lost"},
    {Event::kAbsence, "a drive away at open"},
    {Event::kReadError, "a drive failed reads"},
    {Event::kWriteError, "a drive failed writes"},
    {Event::kFlushError, "a drive failed flushes"},
    {Event::kRot, "a drive rotted silently"},
    {Event::kBadSectors, "a drive got unreadable sectors"},
    {Event::kBatch, "a batch over families"},
    {Event::kSyncedWrite, "a synced write"},
    {Event::kUnloggedWrite, "a write with disableWAL"},
    {Event::kMerge, "a merge"},
    {Event::kDeleteRange, "a DeleteRange"},
    {Event::kFiltered, "a value removed by the filter"},
    {Event::kSnapshotRead, "a read at an old snapshot"},
    {Event::kLongIterator, "a step of an old iterator"},
    {Event::kIngestion, "an ingested table"},
    {Event::kCheckpoint, "a checkpoint"},
    {Event::kRestore, "a backup restored"},
    {Event::kBackupWithoutWal, "a backup with neither flush nor WAL"},
    {Event::kOldCopy, "a copy checked after a fault"},
    {Event::kPause, "work with the background paused"},
    {Event::kOptimisticCommit, "an optimistic transaction"},
    {Event::kPessimisticCommit, "a pessimistic transaction"},
    {Event::kPreparedCommit, "a prepared transaction committed"},
    {Event::kPreparedRollback, "a prepared transaction rolled back"},
    {Event::kPreparedRecovered, "a prepared transaction recovered"},
    {Event::kClose, "a clean Close"},
    {Event::kMoved, "the collector moved records"},
    {Event::kReleased, "the collector released groups"},
    {Event::kFull, "NoSpace from a full array"},
    {Event::kFullForAReader, "NoSpace that names a reader or a copy"},
    {Event::kStalled, "Incomplete for a write that would not wait"},
    {Event::kGarbageChecked, "the records left compared with the model"},
    {Event::kBeyondParity, "more faults than parity allows"},
    {Event::kReturn, "a drive came back while in use"},
    {Event::kReplace, "a drive replaced"},
    {Event::kAdd, "a drive added"},
    {Event::kRemove, "a drive drained and removed"},
    {Event::kKillWhileMoving,
     "a kill while a drive was being added or removed"},
    {Event::kEnlarged, "a disk enlarged"},
    {Event::kHeal, "everything back, rebuilt and scrubbed"},
    {Event::kStagingAfterKill, "staging replayed after a kill"},
    {Event::kStagingAfterBoot, "staging replayed in another boot"},
    {Event::kCommitDropped, "a commit that was cut short dropped"},
    {Event::kWritesLost, "unsynced writes lost"},
    {Event::kOrphansSwept, "orphans swept"},
    {Event::kDeviceFaulted, "a device faulted"},
    {Event::kDegradedOpen, "a degraded open"},
    {Event::kReadRepair, "damage repaired after a read"},
    {Event::kRebuilt, "a stale device rebuilt"},
    {Event::kSpareSeated, "a spare stepped in"},
    {Event::kArrayRefused, "an open refused: too few devices"},
    {Event::kStaleHalfRefused, "an open refused: a stale mirror half"},
    {Event::kJournalRefused, "an open refused: the journal in doubt"},
    {Event::kLogRefused, "an open refused: a WAL or MANIFEST unreadable"},
    {Event::kTornCommitGivenUp, "a torn commit given up by the operator"},
    {Event::kReadRefused, "a read refused until devices are back"},
    {Event::kGroupsReadAgain, "unreadable groups mended later"},
    {Event::kFormerDeviceUsed, "chunks taken from a replaced device"},
};
static_assert(std::size(kNames) == static_cast<size_t>(Event::kCount));

constexpr std::pair<const char*, Event> kArrayEvents[] = {
    {"has joined the array", Event::kAdd},
    {" is removed", Event::kRemove},
    {"a commit was cut short", Event::kCommitDropped},
    {"chunks that nothing refers to", Event::kOrphansSwept},
    {"device faulted", Event::kDeviceFaulted},
    {"chunks that reads found damaged", Event::kReadRepair},
    {"is up to date", Event::kRebuilt},
    {"the spare", Event::kSpareSeated},
    {"groups can be read again", Event::kGroupsReadAgain},
    {"from a device that was replaced", Event::kFormerDeviceUsed},
};

}  // namespace

void Tally::CountArrayEvent(const std::string& text) {
  for (const auto& [part, event] : kArrayEvents) {
    if (text.find(part) != std::string::npos) Count(event);
  }
}

uint64_t Tally::faults() const {
  uint64_t faults = 0;
  for (size_t i = 0; i < static_cast<size_t>(Event::kBatch); ++i) {
    // That is one of the other kills.
    if (i != static_cast<size_t>(Event::kKillInRecovery)) faults += events_[i];
  }
  return faults;
}

std::vector<std::string> Tally::Missing() const {
  std::vector<std::string> missing;
  for (const auto& [name, count] : Rows()) {
    if (count == 0) missing.push_back(name);
  }

  return missing;
}

void Tally::Print(std::ostream& out) const {
  for (const auto& [name, count] : Rows())
    out << std::setw(10) << count << "  " << name << "\n";
}

std::vector<std::pair<std::string, uint64_t>> Tally::Rows() const {
  std::vector<std::pair<std::string, uint64_t>> rows;
  for (const auto& [event, name] : kNames)
    rows.emplace_back(name, events_[static_cast<size_t>(event)]);
  for (size_t i = 0; i < kErrnos.size(); ++i) {
    rows.emplace_back(
        std::string("a drive answered ") + strerrorname_np(kErrnos[i]),
        errnos_[i]);
  }
  return rows;
}

}  // namespace kvraid::testing
