// The files that a checkpoint or backup takes beside the tree's, so that the
// copy has its values.
//
// Each value file that is made here is an inode that stands for a range of the
// store's groups. A link to it refers to the same store, and reading it yields
// a real value file with those groups' bytes. A value file that has not changed
// keeps its name, which is what makes a backup incremental. These inodes keep
// no record alive. While file deletions are disabled a pinned state does that,
// for just the records that the listed files refer to.
//
// A copy may leave out the WALs. But the collector frees values that only a
// write in a WAL has superseded, and the table files alone then refer to values
// that have gone. For as long as that is so, the listing also has those WALs
// under other names, as carried WALs.

#ifndef KVRAID_MAPPING_BACKUP_LIVE_VALUE_FILES_H_
#define KVRAID_MAPPING_BACKUP_LIVE_VALUE_FILES_H_

#include <rocksdb/metadata.h>

#include <functional>
#include <map>
#include <optional>
#include <set>
#include <span>
#include <string>
#include <vector>

#include "mapping/directory/carried_wals.h"
#include "mapping/directory/database_directory.h"
#include "mapping/mapping.h"
#include "mapping/value_files/boundaries.h"

namespace kvraid {

// Thread-safe.
class LiveValueFiles {
 public:
  // A value file or a carried WAL in the database's directory.
  struct ValueFile {
    std::string name;
    uint64_t size = 0;  // The bytes that reading it yields.
  };
  // What a listing of the tree's files has found.
  struct Listed {
    std::string manifest;  // The MANIFEST's file name.
    uint64_t manifest_size = 0;
    // The WALs, or nothing if they will be listed later. In that case the last
    // value file grows with each Extend().
    std::optional<WalSizes> wals;
  };

  // `carried` are the WALs that a read-only instance replays in place.
  LiveValueFiles(Mapping& mapping, CarriedWals carried)
      : mapping_(mapping), carried_(std::move(carried)) {}

  // Calls `list_tree`, which must list the tree's files without a flush, and
  // adds to `value_files` the files with every value that those refer to.
  // `first_wal` is the number of the first WAL that has writes which the tables
  // lack.
  Status List(
      const std::function<Status(uint64_t first_wal, Listed*)>& list_tree,
      std::vector<ValueFile>* value_files);
  // Calls `list_wals` to list WALs, and extends the growing value files to have
  // their values too. Returns Incomplete if one that lacks some of those values
  // has been opened for copying already.
  Status Extend(const std::function<Status(WalSizes*)>& list_wals);
  // Whether a carried WAL stands in for the WAL with this file name.
  bool Carries(std::string_view wal) const;

  // Follow DB::DisableFileDeletions() and DB::EnableFileDeletions(). The calls
  // nest, unless `force` is set. Once deletions are enabled again, the files
  // that List() made are removed and their pins released.
  void OnDeletionsDisabled();
  void OnDeletionsEnabled(bool force);

 private:
  // The last value file of a copy whose WALs are listed after its other files.
  // It stands for every address from `first` on.
  struct Growing {
    Listed listed;
    Address first;
    // The group of the highest address in it, when it was last listed.
    GroupId newest = 0;
    bool extended = false;  // Whether Extend() has been called for it.
    // Set once it has been opened for reading.
    std::shared_ptr<const std::atomic<bool>> read;
  };

  // Adds the names of the carried WALs that this database came with, if it is
  // itself a copy.
  Status ListCarried(std::vector<std::string>* names);
  // Calls `list_tree`, pins that state, and adds the names of the value files
  // and carried WALs that it makes on the array.
  Status Make(
      const std::function<Status(uint64_t first_wal, Listed*)>& list_tree,
      std::vector<std::string>* names) REQUIRES(mutex_);
  // Adds the names of the value file inodes that this database came with. It is
  // for a copy that has never been opened for writing, and so has nothing else
  // that refers to the store.
  Status ListOwnValueFiles(std::vector<std::string>* names);
  // Makes a carried WAL of each WAL from `first_wal` on, if the tables depend
  // on those or the array is short of room. Adds them to `carried` and `names`.
  Status CarryWals(uint64_t first_wal, WalSizes* carried,
                   std::vector<std::string>* names) REQUIRES(mutex_);
  // Pins what a copy can see if it has the listed tables and any one of the
  // sets in `wals`. Does nothing while file deletions are enabled.
  Status Pin(const Listed& listed, const std::set<WalSizes>& wals)
      REQUIRES(mutex_);
  Status MakeValueFiles(const Listed& listed, std::vector<std::string>* names)
      REQUIRES(mutex_);
  Status MakeValueFile(const std::string& name, AddressRange range,
                       std::span<const ValueGroup> groups) REQUIRES(mutex_);
  // Returns the boundaries between the value files of `groups`, and saves them
  // for the next copy.
  std::vector<GroupId> RenewBoundaries(const GroupWalk& groups);
  // Seals the open groups, and gives the group of the highest address from
  // `first` on, or 0 if there is none.
  Status SealFrom(Address first, GroupId* newest);
  void RemoveAll() REQUIRES(mutex_);

  Mount& mount() { return *mapping_.mount(); }
  // Returns the path, below the array's root, of the database's file `name`.
  std::string PathOf(std::string_view name);

  Mapping& mapping_;
  const CarriedWals carried_;
  Mutex mutex_;
  int deletions_disabled_ GUARDED_BY(mutex_) = 0;
  // The paths of the value files and carried WALs that RemoveAll() removes.
  std::set<std::string> made_ GUARDED_BY(mutex_);
  std::map<std::string, Growing> growing_ GUARDED_BY(mutex_);  // By path.
  std::vector<PinnedStates::Pin> pins_ GUARDED_BY(mutex_);
};

// Describes a value file or a carried WAL for GetLiveFilesStorageInfo().
rocksdb::LiveFileStorageInfo DescribeValueFile(
    const std::string& directory, const LiveValueFiles::ValueFile& value_file,
    const rocksdb::LiveFilesStorageInfoOptions& options);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_BACKUP_LIVE_VALUE_FILES_H_
