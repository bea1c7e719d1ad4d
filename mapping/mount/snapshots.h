#ifndef KVRAID_MAPPING_MOUNT_SNAPSHOTS_H_
#define KVRAID_MAPPING_MOUNT_SNAPSHOTS_H_

// A snapshot is a copy of a directory as a crash would leave it, made from the
// catalog alone: it shares every byte, and needs nothing of the application. A
// packed database's has the form of a checkpoint. It is filed under a pin, and
// lasts while some process shows that pin, whichever process holds the array.

#include <string>
#include <vector>

#include "kvraid/array.h"

namespace kvraid {

// A pin that no other process has.
uint64_t NewPin();
// A reader of an idle array makes its snapshot in its own memory. This pin asks
// the next holder to make the same one, before it changes anything.
uint64_t PinForNextHolder(uint64_t stamp, InodeId directory);
// For a holder that has just come, or a reader whose own have been dropped.
Status TakeSnapshotsForEarlierReaders(Array& array);

enum class SnapshotFor {
  // It does without the files that a database has off the array.
  kReading,
  // Such a database is refused.
  kCopying,
  // The same, with the subdirectories, and as after SplitIntoValueFiles().
  kCopyingTree,
};

// Does nothing if `pin` has its snapshot already. A database's has the files of
// its WAL and table directories too.
Status TakeSnapshot(Array& array, const std::string& directory, uint64_t pin,
                    SnapshotFor use);

// `top` and the directories below it, but not the array's hidden ones. Parents
// come first.
Status ListTree(const Volume& volume, const std::string& top,
                std::vector<std::string>* directories);

// Where a snapshot of `directory` takes its WALs from. See FindWalDirectory().
Status FindWalsToCopy(Array& array, const std::string& directory,
                      std::string* wal_directory, bool* sure);

// A snapshot's values are one part, of no settled size, until this has given it
// the parts of a checkpoint.
Status SplitIntoValueFiles(Array& array, const std::string& snapshot);

// Deletes what no process has pinned. Returns whether there was any.
bool DeleteUnpinned(Array& array);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_MOUNT_SNAPSHOTS_H_
