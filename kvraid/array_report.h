// The state of an array as `kvraid status` shows it: its health, its members,
// and what its space is used for. A report is a copy, which does not change
// with the array. The contents are counted from a copy of the catalog, so
// writers are not held up meanwhile.

#ifndef KVRAID_KVRAID_ARRAY_REPORT_H_
#define KVRAID_KVRAID_ARRAY_REPORT_H_

#include <optional>
#include <string>
#include <vector>

#include "kvraid/log/op_log.h"
#include "kvraid/members/membership.h"
#include "kvraid/repair/maintenance.h"

namespace kvraid {

// The use of the devices' space, in bytes. The fields from `live` to `free` add
// up to `capacity`.
struct SpaceReport {
  uint64_t used() const { return capacity - free; }

  uint64_t capacity = 0;
  uint64_t live = 0;     // Records, as of each database's last liveness scan.
  uint64_t garbage = 0;  // Dead records, as of the same scans.
  uint64_t files = 0;    // LSM trees, and databases in files mode.
  uint64_t parity = 0;
  uint64_t padding = 0;  // Chunk headers, rounding, and room in open groups.
  uint64_t free = 0;
  // The remaining fields are not part of that sum. This is the bytes of new
  // records that fit without collecting garbage.
  uint64_t available = 0;
  // The bytes of the larger devices that groups cannot use, because each group
  // needs room on several devices.
  uint64_t unused = 0;
  // The bytes that other devices would have to add for `unused` to be usable.
  uint64_t lacking = 0;
};

// A directory with files in it, which is usually a database.
struct DirectoryReport {
  std::string path;  // Below the array's root.
  bool has_values = false;
  // A database and its copies on the array share a store, and so report the
  // same bytes of `live` and `garbage` records.
  InodeId store = kNoInode;
  uint64_t live = 0;
  uint64_t garbage = 0;
  uint64_t files = 0;
};

struct ArrayReport {
  enum class State { kHealthy, kDegraded, kFailed };

  State state = State::kFailed;
  std::string failure;  // The reason, if the state is kFailed.
  std::string path;
  uint64_t array_id = 0;
  Geometry geometry;
  int slots = 0;
  std::vector<MemberReport> members;  // By index, vacant slots included.
  // For each slot, the bytes that groups can use, and those that they do use.
  std::vector<uint64_t> slot_usable;
  std::vector<uint64_t> slot_used;
  std::vector<std::string> unused_paths;  // See Membership::UnusedPaths().
  SpaceReport space;
  std::vector<DirectoryReport> directories;
  std::vector<GroupId> lost_groups;  // Those that are beyond repair.
  // Groups that could not be read for want of members that may yet return.
  std::vector<GroupId> unreadable_groups;
  // Devices that were replaced, and may have chunks of the lost groups.
  std::vector<std::string> former_devices;
  std::vector<std::string> damaged_paths;  // Files with data in lost groups.
  std::optional<Activity> activity;
  std::vector<std::string> events;  // The latest since the array was opened.
  History history;
};

// Fills in what the members alone tell, which is possible even if the array
// could not be opened.
void ReportMembers(Membership& membership, ArrayReport* report);
// Adds what the catalog tells: the use of space, the directories and the
// damage. Call it after ReportMembers().
void ReportContents(const OpLog& op_log, ArrayReport* report);

}  // namespace kvraid

#endif  // KVRAID_KVRAID_ARRAY_REPORT_H_
