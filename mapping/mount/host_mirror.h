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

// Keeps a placeholder on the host for each of the array's directories, and does
// on the array what ordinary tools have done to those. It looks when the array
// is opened, and before each use of a path.
//
// The host decides names: a directory is moved to where its placeholder is. One
// whose placeholder has gone is set aside as removed, but only if the host
// directory's own list says that it had one. That list is lost with the host
// directory, and is dropped when another directory has written to the array.
// Without it the array decides, and the placeholders are made anew. Nor do
// copies of placeholders decide anything, as they may come from an old backup.
// A placeholder is made after its directory is durable, and is listed after
// that.
//
// An open database stays where it is until it has been closed. In a process
// that only reads, the changes are made in memory. Paths are below the array's
// root. Thread-safe.
class HostMirror {
 public:
  // Something on the host that an operator should know of.
  struct Finding {
    enum class Kind {
      kHiddenFile,     // Or a directory of them. They are not on the array.
      kPlainDatabase,  // It was made without KVRAID.
      kCopy,           // Of a placeholder.
      kPending,        // The placeholder of an open database has gone.
      kUnmarked,       // The directory's placeholder could not be made.
    };
    Kind kind = Kind::kHiddenFile;
    std::string path;
  };

  // `is_in_use` tells whether an open database has files at or below a path. It
  // is called with mutex() held.
  HostMirror(Array& array, std::function<bool(const std::string&)> is_in_use)
      : array_(array),
        volume_(array.volume()),
        is_in_use_(std::move(is_in_use)) {}

  // While it is held, no directory is moved.
  Mutex& mutex() KVRAID_LOCKING(lock_returned(mutex_)) { return mutex_; }

  Status FollowAll();
  // Does that if anything about `path` has changed. It is an error if the host
  // has something there that a program would take for its data, but is not.
  Status Follow(const std::string& path);
  // An error if the host has a different directory at or below `path` than the
  // array has, because an open database holds up a change.
  Status CheckSettled(const std::string& path);
  // Refuses a path that a new directory cannot have, since its placeholder
  // would clash with KVRAID's own files.
  Status CheckName(const std::string& path) const;
  // Makes the directory on the array, if only the host has it.
  Status Adopt(const std::string& directory);

  // These two act on both sides. Either path may be hidden. With
  // `unless_in_use`, an open database is refused as Busy.
  Status RenameDirectory(const std::string& from, const std::string& to,
                         bool unless_in_use);
  Status RemoveDirectory(const std::string& path);

  // Those that were set aside and are not waiting to come back, oldest first.
  std::vector<RemovedDirectory> Removed();
  // Deletes for good the oldest directory that was removed by that time. False
  // if there is none.
  bool PurgeOne(uint64_t removed_by);

  std::vector<Finding> Inspect(size_t most);

 private:
  // One look at the host.
  struct Survey {
    std::set<InodeId> listed;
    // The list is a copy, lost or out of date. So no placeholder stands, and
    // those that disagree with the array are replaced.
    bool transplanted = true;
    std::map<std::string, Placeholder> found;
    std::map<InodeId, std::string>
        standing;  // Where each one's placeholder is.
  };

  std::string OnHost(const std::string& path) const;
  InodeId DirectoryAt(const std::string& path) const;
  // By their paths, the hidden ones included.
  std::map<std::string, InodeId> Directories() const;
  // Whether the placeholder at `path` is that directory's, or may be.
  bool Stands(const std::string& path, InodeId directory) const;
  bool HasChanged(const std::string& path) const;
  Status CheckPlaceholders(const std::string& path) const REQUIRES(mutex_);

  Status CheckNoPlainDatabase(const std::string& directory);

  std::vector<RemovedDirectory> RemovedLocked() const REQUIRES(mutex_);
  Status FollowAllLocked() REQUIRES(mutex_);
  Status TakeSurvey(Survey* survey) const;
  // A directory that has moved is set aside and then taken back, so that two
  // can change places. Both set `changed`.
  Status SetAsideStrays(Survey& survey, bool* changed) REQUIRES(mutex_);
  Status TakeBack(const Survey& survey, bool* changed) REQUIRES(mutex_);
  Status UpdateHost(const Survey& survey) REQUIRES(mutex_);
  Status RenameOnHost(const std::string& from, const std::string& to) const;

  Array& array_;
  Volume& volume_;
  const std::function<bool(const std::string&)> is_in_use_;

  Mutex mutex_;
  // Where directories are that could not yet follow their placeholders.
  std::set<std::string> pending_ GUARDED_BY(mutex_);
  bool transplanted_ GUARDED_BY(mutex_) = false;  // As of the last survey.
  bool failing_ GUARDED_BY(mutex_) = false;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_MOUNT_HOST_MIRROR_H_
