// Snapshots of a directory on the array, through which other processes read or
// copy a database. They have nothing to do with RocksDB's snapshots.
//
// A snapshot is a copy of a directory as a crash would leave it, made from the
// catalog alone: it shares every byte, and needs nothing of the application.
// That of a packed database has the form of a checkpoint. It is kept at
// PinnedPath(pin), where a pin is a number that a process holds with
// HostLocks::Pin(). It lasts while some process holds that pin, whichever
// process holds the array.

#ifndef KVRAID_MAPPING_MOUNT_SNAPSHOTS_H_
#define KVRAID_MAPPING_MOUNT_SNAPSHOTS_H_

#include <string>
#include <vector>

#include "kvraid/array.h"

namespace kvraid {

// Returns a random pin, which no other process has.
uint64_t NewPin();
// Returns the pin for a reader of an idle array, which makes its snapshot in
// its own memory. The pin asks the next holder to make the same snapshot of
// `directory` before it changes anything. `stamp` is the reader's
// HostLocks::found_stamp().
uint64_t PinForNextHolder(uint64_t stamp, InodeId directory);
// Takes the snapshots that pins from PinForNextHolder() ask for. This is for a
// holder that has just opened the array, or for a reader that has opened it
// again and so lost the snapshots in its memory.
Status TakeSnapshotsForEarlierReaders(Array& array);

enum class SnapshotFor {
  // Leaves out any files that a database has off the array.
  kReading,
  // Refuses a database that has files off the array.
  kCopying,
  // Like kCopying, but includes the subdirectories, and applies
  // SplitIntoValueFiles() to each directory.
  kCopyingTree,
};

// Takes a snapshot of `directory` under `pin`, unless that pin has one already.
// The snapshot appears whole or not at all. That of a database has the files of
// its WAL and table directories too.
Status TakeDirectorySnapshot(Array& array, const std::string& directory,
                             uint64_t pin, SnapshotFor use);

// Returns the directories that a snapshot of `top` takes, parents first. The
// array's hidden directories are not among them.
std::vector<std::string> DirectoriesOf(const Volume& volume,
                                       const std::string& top, SnapshotFor use);

// Finds the directory from which a snapshot of `directory` takes its WALs. See
// FindWalDirectory() for `sure`.
Status FindWalsToCopy(Array& array, const std::string& directory,
                      std::string* wal_directory, bool* sure);

// Divides the values of the snapshot at path `snapshot` into the value files of
// a checkpoint. Until then they are a single value file, whose size is not
// settled. Does nothing if they have been divided.
Status SplitIntoValueFiles(Array& array, const std::string& snapshot);

// Deletes the snapshots that no process has pinned. Returns whether it deleted
// any.
bool DeleteUnpinned(Array& array);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_MOUNT_SNAPSHOTS_H_
