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

// The files that a checkpoint or backup takes beside the tree's, so that the
// copy has its values. Each part stands for a range of the store's addresses. A
// link to one refers to the store, and reading one gives a value file. A part
// that has not changed keeps its name, which is what makes a backup
// incremental.
//
// The parts keep nothing alive. While file deletions are disabled a view does
// that, for just the records that the listed files refer to.
//
// A copy may leave out the WAL. But the collector frees values that only a
// write in the WAL has superseded, and the table files alone then refer to
// values that have gone. For as long as that is so, the parts carry the WAL
// too.
//
// Thread-safe.
class LiveValueFiles {
 public:
  struct ValueFile {
    std::string name;
    uint64_t size = 0;
  };
  // What a listing of the tree's files has found.
  struct Listed {
    std::string manifest;
    uint64_t manifest_size = 0;
    // Nothing if they are still to come. The last part then grows with each
    // Extend().
    std::optional<WalSizes> wals;
  };

  // `carried` are the WALs that a read-only instance replays in place.
  LiveValueFiles(Mapping& mapping, CarriedWals carried)
      : mapping_(mapping), carried_(std::move(carried)) {}

  // Has `list_tree` list the tree's files without a flush, and adds the parts
  // with every value that those refer to. It is told which is the first WAL
  // that the tables do not have all of.
  Status List(
      const std::function<Status(uint64_t first_wal, Listed*)>& list_tree,
      std::vector<ValueFile>* value_files);
  // Has `list_wals` list WALs, and sees that the parts have their values too.
  // It is an error if a part that lacks some has been copied already.
  Status Extend(const std::function<Status(WalSizes*)>& list_wals);
  // Whether the parts stand in for the WAL with this file name.
  bool Carries(std::string_view wal) const;

  // Parts stay while file deletions are disabled, which is counted.
  void OnDeletionsDisabled();
  void OnDeletionsEnabled(bool force);

 private:
  struct Growing {
    Listed listed;
    Address first;
    GroupId newest = 0;  // The store's, when the part was last listed.
    bool extended = false;
    std::shared_ptr<const std::atomic<bool>> read;
  };

  // Adds the WALs that this database, as a copy, was given to carry.
  Status ListCarried(std::vector<std::string>* names);
  // Has the tree listed, and adds the parts that are on the array.
  Status Make(
      const std::function<Status(uint64_t first_wal, Listed*)>& list_tree,
      std::vector<std::string>* names) REQUIRES(mutex_);
  // For a copy that has only ever been read, and so is still in its parts.
  Status ListOwnValueFiles(std::vector<std::string>* names);
  // Adds those from `first_wal` on, if the tables depend on them.
  Status CarryWals(uint64_t first_wal, WalSizes* carried,
                   std::vector<std::string>* names) REQUIRES(mutex_);
  // Keeps what a copy can see if it has the listed tables, and any one of
  // `wals`.
  Status Pin(const Listed& listed, const std::set<WalSizes>& wals)
      REQUIRES(mutex_);
  Status MakeValueFiles(const Listed& listed, std::vector<std::string>* names)
      REQUIRES(mutex_);
  Status MakeValueFile(const std::string& name, AddressRange range,
                       std::span<const ValueGroup> groups) REQUIRES(mutex_);
  // Returns where the parts of `groups` end, and saves that for the next copy.
  std::vector<GroupId> RenewBoundaries(const GroupWalk& groups);
  // Seals the open groups, and gives the group of the highest address from
  // `first` on.
  Status SealFrom(Address first, GroupId* newest);
  void RemoveAll() REQUIRES(mutex_);

  Mount& mount() { return *mapping_.mount(); }
  // Below the array's root.
  std::string PathOf(std::string_view name);

  Mapping& mapping_;
  const CarriedWals carried_;
  Mutex mutex_;
  int deletions_disabled_ GUARDED_BY(mutex_) = 0;
  std::set<std::string> made_ GUARDED_BY(mutex_);
  std::map<std::string, Growing> growing_ GUARDED_BY(mutex_);
  std::vector<PinnedStates::Pin> pins_ GUARDED_BY(mutex_);
};

// A part, or a carried WAL, as GetLiveFilesStorageInfo() lists it.
rocksdb::LiveFileStorageInfo DescribeValueFile(
    const std::string& directory, const LiveValueFiles::ValueFile& value_file,
    const rocksdb::LiveFilesStorageInfoOptions& options);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_BACKUP_LIVE_VALUE_FILES_H_
