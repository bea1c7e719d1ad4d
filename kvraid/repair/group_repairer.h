// Rewrites a group's missing or damaged chunks from the rest of the group. It
// writes the same bytes under the same key, and uses only sources that pass
// their checksums, so it is safe beside reads and can be repeated. A group that
// cannot be decoded is listed in the report, and is not an error.

#ifndef KVRAID_KVRAID_REPAIR_GROUP_REPAIRER_H_
#define KVRAID_KVRAID_REPAIR_GROUP_REPAIRER_H_

#include <span>
#include <vector>

#include "devices/base/progress.h"
#include "kvraid/log/committer.h"

namespace kvraid {

// What a repair, a rebuild or a scrub has found and done.
struct RepairReport {
  struct OfMember {
    uint64_t chunks_checked = 0;
    uint64_t chunks_written = 0;
    uint64_t bytes_written = 0;
    uint64_t metadata_repaired = 0;  // Labels, superblocks and index pages.
  };

  // Adds the counts and the lists of `other`, but leaves `cursor` as it is.
  void Add(const RepairReport& other);
  uint64_t ChunksWritten() const;

  std::vector<OfMember> members;    // By the member's index.
  std::vector<GroupId> lost;        // Beyond repair.
  std::vector<GroupId> unreadable;  // Until absent members are back.
  // The group id at which RepairAll() is to begin. Afterwards it is the id from
  // which another call would resume.
  GroupId cursor = 0;
};

// Thread-safe.
class GroupRepairer {
 public:
  GroupRepairer(OpLog& op_log, Committer& committer, const GroupStore& store)
      : op_log_(op_log), committer_(committer), store_(store) {}

  // Repairs the groups `ids`. If `slots` is null, it reads and checks every
  // chunk. Otherwise it only looks for, and fills in, the chunks that those
  // slots lack. The writes are not flushed.
  Status Repair(std::span<const GroupId> ids, const std::vector<int>* slots,
                RepairReport* report) const;

  // Calls Repair() for every stored group from `report->cursor` on, on several
  // threads and within the option `rebuild_rate`. With null `slots` this is the
  // loop of a scrub, and otherwise that of a rebuild. Returns Aborted if
  // `progress` stops it.
  Status RepairAll(const std::vector<int>* slots, const Progress& progress,
                   RepairReport* report) const;

  // Copies to the members every intact chunk of the groups `ids` that is on
  // `former`, a device that has been replaced. That device is only read, and
  // its errors are ignored. The writes are not flushed.
  Status Salvage(std::span<const GroupId> ids,
                 const std::shared_ptr<Device>& former) const;

 private:
  // Returns those of the groups `ids` that are on the devices. While `pin`
  // lasts, their chunks are not deleted, so a repair cannot bring back part of
  // a deleted group.
  std::vector<Group> Written(std::span<const GroupId> ids, GroupPin* pin) const;
  // Returns a read for each of the `groups` of which `slots` lack a chunk, with
  // those chunks in its `skip`.
  std::vector<GroupRead> FindGaps(std::span<const Group> groups,
                                  const std::vector<int>& slots,
                                  RepairReport* report) const;
  // Writes the chunks that finished `reads` have as `bad` or `skip`, and adds
  // the groups that could not be read to `report`.
  Status Rewrite(std::span<const GroupRead> reads, RepairReport* report) const;
  // Writes `images`, after Committer::RepairJournal(), which must precede any
  // write.
  Status WriteBack(std::span<const GroupImage> images) const;

  OpLog& op_log_;
  Committer& committer_;
  const GroupStore& store_;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_REPAIR_GROUP_REPAIRER_H_
