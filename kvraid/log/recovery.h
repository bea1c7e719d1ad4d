// Reads the log back when an array is opened. This comment is the one account
// of recovery. It relies on the commit order in committer.h.
//
// An open reads the journal from the root that the labels name: a checkpoint,
// without which it fails, and then each later entry that can be decoded. Next
// it replays staging from where the journal ended, up to the first frame whose
// checksum fails. Staging is never synced, so after a power cut that yields
// some prefix of the unsynced ops (see staging.h). Last it drops the inodes
// that have no name. None of this writes. The first write begins a new epoch,
// which stores the recovered groups, writes a checkpoint and deletes orphans.
//
// A group that cannot be decoded is an IOError if absent or faulted devices
// might have the missing chunks, and Corruption only if none can. Replay stops
// at the first entry with such a group. A commit returns only when its entry is
// on every member in sync, and only then is the next entry begun. That decides
// what the incomplete entry means (see JournalEnd):
//
//   - A member in sync surely never had its chunk. Either the journal ends here
//     (kEnd), or a crash cut the commit short (kCutShort). Nothing was
//     promised, so the entry is dropped.
//   - No member proves that, and devices that are absent or do not answer might
//     complete the entry (kInDoubt). It may be torn, or synced and damaged
//     later, and only those devices can tell. The open fails, and names them.
//   - No member proves that, but more than `parity` of its chunks are damaged
//     or missing on devices that do answer (kCutShort). No device could
//     complete the entry, so it is taken for torn, and dropped. If it was in
//     fact synced and then damaged, its writes are lost without an error.
//   - A later entry exists (kGap). Then this one was complete, whatever else is
//     found, and may hold synced writes. The open fails.
//
// The open goes ahead despite kInDoubt or kGap if staging has every op, which
// can be known only in the boot that wrote it; if the labels show a clean
// close; or if the operator accepts the loss.
//
// The last entry is the weak point, since damage to it can pass for a crash. So
// the first write after an open gives the members what they lacked of it
// (Committer::RepairJournal()), and an idle array follows its last entry with
// an empty one within half a second (Committer::ConfirmLastEntry()), unless
// Maintenance's thread is busy with a rebuild or a rebalance. That leaves one
// more case of a silent loss. If power fails within that half second, `parity`
// devices are then away, and the entry's whole block is destroyed on the one
// device that is left, no trace of the commit remains, and the array opens
// without it.
//
// RocksDB then recovers from its own files. Under some options it forgives both
// IOError and Corruption in a WAL, so mapping/fs/replay_watch.h watches those
// reads, and fails the database's open before it writes anything.

#ifndef KVRAID_KVRAID_LOG_RECOVERY_H_
#define KVRAID_KVRAID_LOG_RECOVERY_H_

#include <string>
#include <vector>

#include "kvraid/log/catalog.h"
#include "kvraid/log/journal.h"
#include "kvraid/members/membership.h"

namespace kvraid {

// What the operator has given up, a sentence for each thing. Where a function
// takes a pointer to this, null means that nothing may be given up.
using Losses = std::vector<std::string>;

struct RecoveredLog {
  Catalog catalog;
  Lsn durable = 0;  // Where the journal ends.
  Lsn head = 0;     // Where the log ends, with the ops found in staging.
};

// Recovers the log into `log`, whose catalog must be empty. If the log may go
// on in an entry that cannot be read, it fails and names the devices, or, given
// `losses`, ends the log there and adds what that gives up.
Status RecoverLog(Membership& membership, Journal& journal,
                  const std::string& staging_path, Losses* losses,
                  RecoveredLog* log);

}  // namespace kvraid

#endif  // KVRAID_KVRAID_LOG_RECOVERY_H_
