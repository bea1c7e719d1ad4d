#ifndef KVRAID_KVRAID_REPAIR_GROUP_REPAIRER_H_
#define KVRAID_KVRAID_REPAIR_GROUP_REPAIRER_H_

#include <span>
#include <vector>

#include "devices/base/progress.h"
#include "kvraid/log/committer.h"

namespace kvraid {

struct RepairReport {
  struct OfMember {
    uint64_t chunks_checked = 0;
    uint64_t chunks_written = 0;
    uint64_t bytes_written = 0;
    uint64_t metadata_repaired = 0;  // Labels, superblocks and index pages.
  };

  void Add(const RepairReport& other);
  uint64_t ChunksWritten() const;

  std::vector<OfMember> members;
  std::vector<GroupId> lost;        // Beyond repair.
  std::vector<GroupId> unreadable;  // Until absent members are back.
  // Where a pass over the groups is to begin, and afterwards how far it got.
  GroupId cursor = 0;
};

// Writes chunks again from the rest of their group: the same bytes under the
// same key, and only from sources that pass their checksums. Thread-safe.
class GroupRepairer {
 public:
  GroupRepairer(OpLog& op_log, Committer& committer, const GroupStore& store)
      : op_log_(op_log), committer_(committer), store_(store) {}

  // Reads every chunk of the groups, or with `slots` only fills in the chunks
  // that those slots lack. The writes are not flushed.
  Status Repair(std::span<const GroupId> ids, const std::vector<int>* slots,
                RepairReport* report) const;

  // The same for every stored group, on several threads and within the
  // `rebuild_rate`. A group beyond repair does not stop the rest.
  Status RepairAll(const std::vector<int>* slots, const Progress& progress,
                   RepairReport* report) const;

  // Copies to the members whatever sound chunks of the groups `former` has. It
  // is a device that they have replaced, and is only read.
  Status Salvage(std::span<const GroupId> ids,
                 const std::shared_ptr<Device>& former) const;

 private:
  // Those of the groups that are on the devices. While `pin` lasts, their
  // chunks are not deleted, so that a repair cannot bring a part of one back.
  std::vector<Group> Written(std::span<const GroupId> ids, GroupPin* pin) const;
  // Reads of the groups of which `slots` lack a chunk.
  std::vector<GroupRead> FindGaps(std::span<const Group> groups,
                                  const std::vector<int>& slots,
                                  RepairReport* report) const;
  Status Rewrite(std::span<const GroupRead> reads, RepairReport* report) const;
  Status WriteBack(std::span<const GroupImage> images) const;

  OpLog& op_log_;
  Committer& committer_;
  const GroupStore& store_;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_REPAIR_GROUP_REPAIRER_H_
