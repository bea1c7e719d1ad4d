#ifndef KVRAID_MAPPING_COPY_PARTS_H_
#define KVRAID_MAPPING_COPY_PARTS_H_

#include <rocksdb/transaction_log.h>

#include <functional>
#include <map>
#include <set>
#include <span>
#include <string>
#include <vector>

#include "mapping/database_directory.h"
#include "mapping/mapping.h"

namespace kvraid {

// The files that a checkpoint or backup takes beside the tree's, so that the
// copy has its values. They share the database's groups, so the collector goes
// on meanwhile. A part that has not changed keeps its name, which is what makes
// a backup incremental.
//
// A copy may leave out the WAL. But the collector frees values that only a
// write in the WAL has superseded, and the table files alone then refer to
// values that have gone. For as long as that is so, the parts carry the WAL
// too.
//
// Thread-safe.
class CopyParts {
 public:
  struct Part {
    std::string name;
    uint64_t size = 0;
  };
  enum class Wals {
    kListed,  // With the tree's other files.
    kToCome,  // The last part then grows with each Extend().
  };

  // `carried` are the WALs that a read-only instance replays in place.
  CopyParts(Mapping& mapping, CarriedWals carried)
      : mapping_(mapping), carried_(std::move(carried)) {}

  // Has `list_tree` list the tree's files, and adds the parts with every value
  // that those refer to.
  Status List(const std::function<Status()>& list_tree, Wals wals,
              std::vector<Part>* parts);
  // Has `list_wals` list WALs, and sees that the parts have their values too.
  // It is an error if a part that lacks some has been copied already.
  Status Extend(const std::function<Status()>& list_wals);
  // Whether the parts stand in for the WAL with this file name.
  bool Carries(std::string_view wal) const;

  // Parts stay while file deletions are disabled, which is counted.
  void Hold();
  void Release(bool force);

 private:
  // Adds the WALs that this database, as a copy, was given to carry.
  Status ListCarried(std::vector<std::string>* names);
  // Makes the parts that are on the array. The listed tables have every write
  // in the WALs before `first_wal`.
  Status Make(uint64_t first_wal, Wals wals, std::vector<std::string>* names)
      REQUIRES(mutex_);
  Status CarryWals(const rocksdb::VectorLogPtr& wals,
                   std::vector<std::string>* names) REQUIRES(mutex_);
  Status ShareValues(Wals wals, std::vector<std::string>* names)
      REQUIRES(mutex_);
  // Cuts the inode `whole` up, as far as the group `end`.
  Status ShareInParts(const std::string& whole, GroupId end,
                      std::vector<std::string>* names) REQUIRES(mutex_);
  // Returns where the parts of `groups` end, and saves that for the next copy.
  std::vector<GroupId> RenewCuts(std::span<const HeldGroup> groups);
  void RemoveAll() REQUIRES(mutex_);

  Volume& volume() { return mapping_.mount()->volume(); }
  // Below the array's root.
  std::string PathOf(std::string_view name);

  struct Growing {
    GroupId first = 0;
    GroupId newest = 0;  // The database's, when the part was made.
    bool extended = false;
    std::shared_ptr<const std::atomic<bool>> read;
  };

  Mapping& mapping_;
  const CarriedWals carried_;
  Mutex mutex_;
  int holds_ GUARDED_BY(mutex_) = 0;
  std::set<std::string> made_ GUARDED_BY(mutex_);
  std::map<std::string, Growing> growing_ GUARDED_BY(mutex_);
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_COPY_PARTS_H_
