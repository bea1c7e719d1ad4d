// Keeps a placeholder on the host for each of the array's directories, and
// repeats on the array what ordinary tools, such as `mv` and `rm`, have done to
// the placeholders. It looks at the host when the array is opened, and before
// each use of a path.
//
// The host decides names: a directory is moved to where its placeholder is. A
// directory whose placeholder has gone is set aside as removed, but only if the
// list of placeholders in the host directory says that it had one. That list is
// lost with the host directory, and is dropped when the array has been written
// through another host directory. Without the list the array decides, and the
// placeholders are made anew. Copies of placeholders decide nothing, since they
// may come from an old backup. A placeholder is made only after its directory
// is durable, and is listed only after it has been made.
//
// An open database stays where it is until it has been closed. In a process
// that only reads, the changes are made in memory.

#ifndef KVRAID_MAPPING_MOUNT_HOST_MIRROR_H_
#define KVRAID_MAPPING_MOUNT_HOST_MIRROR_H_

#include <functional>
#include <map>
#include <set>
#include <string>
#include <vector>

#include "kvraid/array.h"
#include "mapping/directory/hidden_directories.h"
#include "mapping/mount/placeholder.h"

namespace kvraid {

// Paths are relative to the array's root. Thread-safe.
class HostMirror {
 public:
  // Something on the host that an operator should know of.
  struct Finding {
    enum class Kind {
      kHostOnlyFile,   // A file that is on the host, and not on the array.
      kPlainDatabase,  // A database that was made on the host without KVRAID.
      kCopy,           // A copy of a placeholder, with no data behind it.
      kPending,        // An open database whose placeholder has moved or gone.
      kUnmarked,       // A directory whose placeholder could not be made.
    };
    Kind kind = Kind::kHostOnlyFile;
    std::string path;
  };

  // `is_in_use` tells whether an open database has files at or below a path. It
  // is called with mutex() held.
  HostMirror(Array& array, std::function<bool(const std::string&)> is_in_use)
      : array_(array),
        volume_(array.volume()),
        is_in_use_(std::move(is_in_use)) {}

  // While this mutex is held, no directory is moved.
  Mutex& mutex() KVRAID_LOCKING(lock_returned(mutex_)) { return mutex_; }

  // Makes the array follow every change on the host, and then brings the
  // placeholders up to date. A failure to write those is logged as an event,
  // and is not returned.
  Status FollowAll();
  // Does as FollowAll() if the host and the array differ along `path`. Returns
  // an error if the host has something there that a program would wrongly take
  // for its data: a placeholder with no data behind it, or a plain database.
  Status Follow(const std::string& path);
  // Returns an error if the host and the array differ at, above or below
  // `path`, because an open database holds up a rename or a removal.
  Status CheckSettled(const std::string& path);
  // Refuses a path that a new directory cannot have, since its placeholder
  // would clash with KVRAID's own files.
  Status CheckName(const std::string& path) const;
  // Makes the directory on the array, if only the host has it.
  Status Adopt(const std::string& directory);

  // These rename or remove a directory both on the array and on the host.
  // Either path of a rename may be hidden. With `unless_in_use`, it returns
  // Busy for a directory that an open database uses.
  Status RenameDirectory(const std::string& from, const std::string& to,
                         bool unless_in_use);
  Status RemoveDirectory(const std::string& path);

  // Returns the directories that were set aside, oldest first, except those
  // that are waiting to be moved back to their placeholders.
  std::vector<RemovedDirectory> Removed();
  // Deletes for good the oldest directory that was removed at or before
  // `removed_by`, in seconds since 1970. Returns false if there is none, or on
  // an error.
  bool PurgeOne(uint64_t removed_by);

  // Searches the host directory, and returns at most `most` findings.
  std::vector<Finding> Inspect(size_t most);

 private:
  // The result of one scan of the host directory.
  struct HostScan {
    // The directories that have placeholders, according to the host's list.
    std::set<InodeId> listed;
    // Whether the list is a copy, lost or out of date. No placeholder then
    // decides anything, and those that disagree with the array are replaced.
    bool list_invalid = true;
    // Every placeholder that could be read, by its path.
    std::map<std::string, Placeholder> found;
    // For each directory, the path of its original placeholder.
    std::map<InodeId, std::string> placeholder_paths;
  };

  std::string OnHost(const std::string& path) const;
  // Returns the inode of the array's directory at `path`, or kNoInode.
  InodeId DirectoryAt(const std::string& path) const;
  // Returns all of the array's directories by their paths, the hidden ones
  // included.
  std::map<std::string, InodeId> Directories() const;
  // Whether the placeholder at `path` is the original one of `directory`, or is
  // unreadable and so may be.
  bool HasOwnPlaceholder(const std::string& path, InodeId directory) const;
  // Whether the host and the array differ along `path`.
  bool HasChanged(const std::string& path) const;
  // Returns an error if a placeholder along `path` does not stand for the
  // array's directory there.
  Status CheckPlaceholders(const std::string& path) const REQUIRES(mutex_);

  Status CheckNoPlainDatabase(const std::string& directory);

  std::vector<RemovedDirectory> RemovedLocked() const REQUIRES(mutex_);
  Status FollowAllLocked() REQUIRES(mutex_);
  Status ScanHost(HostScan* scan) const;
  // SetAsideStrays() sets aside each directory whose placeholder has moved or
  // gone. TakeBack() moves those that were set aside to where their
  // placeholders are. With these two steps, two directories can change places.
  // Each sets `changed` if it moved anything.
  Status SetAsideStrays(HostScan& scan, bool* changed) REQUIRES(mutex_);
  Status TakeBack(const HostScan& scan, bool* changed) REQUIRES(mutex_);
  // Makes and removes placeholders to match the array, and rewrites their list.
  Status UpdateHost(const HostScan& scan) REQUIRES(mutex_);
  Status RenameOnHost(const std::string& from, const std::string& to) const;

  Array& array_;
  Volume& volume_;
  const std::function<bool(const std::string&)> is_in_use_;

  Mutex mutex_;
  // The paths of the directories that could not yet follow their placeholders.
  std::set<std::string> pending_ GUARDED_BY(mutex_);
  // HostScan::list_invalid, as of the last scan.
  bool list_invalid_ GUARDED_BY(mutex_) = false;
  // Whether the last UpdateHost() failed. A run of failures is logged once.
  bool failing_ GUARDED_BY(mutex_) = false;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_MOUNT_HOST_MIRROR_H_
