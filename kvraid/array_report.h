#ifndef KVRAID_KVRAID_ARRAY_REPORT_H_
#define KVRAID_KVRAID_ARRAY_REPORT_H_

#include <optional>
#include <string>
#include <vector>

#include "kvraid/log/op_log.h"
#include "kvraid/members/membership.h"
#include "kvraid/repair/maintenance.h"

namespace kvraid {

// Bytes of the devices. The parts add up to `capacity`.
struct SpaceReport {
  uint64_t used() const { return capacity - free; }

  uint64_t capacity = 0;
  uint64_t live = 0;     // Records, as of each database's last liveness scan.
  uint64_t garbage = 0;  // Dead records, likewise.
  uint64_t files = 0;    // The mapping, and databases in files mode.
  uint64_t parity = 0;
  uint64_t padding = 0;  // Chunk headers, rounding, and room in open groups.
  uint64_t free = 0;
  // Not a part: the bytes of new records that fit without collecting garbage.
  uint64_t available = 0;
  // Not parts either: the bytes of larger devices that groups cannot reach, and
  // how many more the other devices would need for all of those to be used.
  uint64_t unused = 0;
  uint64_t lacking = 0;
};

// A directory with files in it, which is usually a database.
struct DirectoryReport {
  std::string path;  // Below the array's root.
  bool has_values = false;
  // A database and its copies on the array share a store, and so these figures.
  InodeId store = kNoInode;
  uint64_t live = 0;
  uint64_t garbage = 0;
  uint64_t files = 0;
};

struct ArrayReport {
  enum class State { kHealthy, kDegraded, kFailed };

  State state = State::kFailed;
  std::string failure;
  std::string path;
  uint64_t array_id = 0;
  Geometry geometry;
  int slots = 0;
  std::vector<MemberReport> members;  // By index, so with the vacant slots.
  // Bytes of each slot: that groups can use, and that they have.
  std::vector<uint64_t> slot_usable;
  std::vector<uint64_t> slot_used;
  std::vector<std::string> unused_paths;
  SpaceReport space;
  std::vector<DirectoryReport> directories;
  std::vector<GroupId> lost_groups;
  // These could not be read for want of members that may yet return.
  std::vector<GroupId> unreadable_groups;
  // Devices that were replaced, and may have chunks of the lost groups.
  std::vector<std::string> former_devices;
  std::vector<std::string> damaged_paths;  // Those that hold lost groups.
  std::optional<Activity> activity;
  std::vector<std::string> events;  // Since it was opened.
  History history;
};

void ReportMembers(Membership& membership, ArrayReport* report);
// After ReportMembers().
void ReportContents(const OpLog& op_log, ArrayReport* report);

}  // namespace kvraid

#endif  // KVRAID_KVRAID_ARRAY_REPORT_H_
