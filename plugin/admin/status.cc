#include "plugin/admin/status.h"

#include <algorithm>
#include <cinttypes>
#include <map>
#include <nlohmann/json.hpp>
#include <set>

#include "kvraid/members/member_batch.h"
#include "mapping/directory/database_directory.h"
#include "mapping/directory/hidden_directories.h"

namespace kvraid {
namespace {

// A store whose trees have more bytes than this is not scanned just to report
// on it.
constexpr uint64_t kLargestCountedMapping = 256 << 20;
constexpr size_t kMostWarnings = 100;

const char* StateName(ArrayReport::State state) {
  switch (state) {
    case ArrayReport::State::kHealthy:
      return "healthy";
    case ArrayReport::State::kDegraded:
      return "degraded";
    default:
      return "failed";
  }
}

const char* StateName(const MemberReport& member) {
  if (!member.present) return "missing";
  switch (member.state) {
    case MemberState::kInSync:
      return "online";
    case MemberState::kStale:
      return "stale";
    case MemberState::kRebuilding:
      return "rebuilding";
    case MemberState::kSpare:
      return "spare";
    default:
      return "faulted";
  }
}

Message DescribeDevice(const ArrayReport& report, int index) {
  const MemberReport& member = report.members[index];
  const bool spare = report.slots > 0 && index >= report.slots;
  const auto of_slot = [index](const std::vector<uint64_t>& bytes) {
    return index < std::ssize(bytes) ? bytes[index] : 0;
  };
  return {{"index", index},
          {"path", member.path},
          {"state", StateName(member)},
          {"role", spare ? "spare" : "member"},
          {"problem", member.problem},
          {"leaving", member.intent == MemberIntent::kLeave},
          {"capacity_bytes", member.capacity},
          {"usable_bytes", of_slot(report.slot_usable)},
          {"used_bytes", of_slot(report.slot_used)},
          {"errors",
           {{"read", member.errors.read},
            {"write", member.errors.write},
            {"checksum", member.errors.checksum},
            {"slow", member.errors.slow}}},
          {"bytes_read", member.counters.bytes_retrieved},
          {"bytes_written", member.counters.bytes_stored},
          {"bytes_discarded", member.counters.bytes_discarded}};
}

void DescribeHistory(const History& history, Message* status) {
  for (const History::Event& event : history.events)
    (*status)["history"].push_back(
        {{"time", event.time}, {"count", event.count}, {"text", event.text}});
  if (const auto& scrub = history.last_scrub) {
    (*status)["last_scrub"] = {{"time", scrub->time},
                               {"repaired_chunks", scrub->repaired_chunks},
                               {"lost_groups", scrub->lost_groups},
                               {"unreadable_groups", scrub->unreadable_groups}};
  }
}

void DescribeRemoved(Mount& mount, const ArrayReport& report, Message* status) {
  for (const RemovedDirectory& removed : mount.mirror().Removed()) {
    uint64_t bytes = 0;
    std::set<InodeId> stores;
    for (const DirectoryReport& directory : report.directories) {
      if (IsWithin(directory.path, removed.path))
        bytes += directory.files +
                 (stores.insert(directory.store).second ? directory.live : 0);
    }
    (*status)["removed"].push_back(
        {{"path", removed.path},
         {"former_path", removed.former_path},
         {"size_bytes", bytes},
         {"time", removed.time},
         {"kept_until", removed.time + mount.seconds_to_keep_removed()}});
  }
}

// Flushes the members, which faults any that have gone. An idle application
// would otherwise not find out until it next writes.
void NoticeLostDevices(Array& array) {
  if (MutexLock lock(array.op_log().mutex()); !array.op_log().active()) return;
  // The members' states show any failure.
  FlushMembers(array.membership()).PermitUncheckedError();
}

// Runs a liveness scan of each small store that has no writer. Returns the
// stores whose counts are exact as a result.
std::set<InodeId> CountClosedStores(Mount& mount) {
  std::map<InodeId, uint64_t> mapping_bytes;
  for (const DirectoryReport& directory : mount.array().Report().directories)
    mapping_bytes[directory.store] += directory.files;
  std::set<InodeId> counted;
  for (const auto& [store, bytes] : mapping_bytes) {
    if (store != kNoInode && bytes <= kLargestCountedMapping &&
        !mount.databases().HasWriter(store) &&
        mount.collector().CountNow(store).ok())
      counted.insert(store);
  }
  return counted;
}

}  // namespace

void DescribeArray(const ArrayReport& report, Message* status) {
  char id[17];
  std::snprintf(id, sizeof id, "%016" PRIx64, report.array_id);
  const SpaceReport& space = report.space;
  *status = {{"path", report.path},
             {"id", id},
             {"state", StateName(report.state)},
             {"failure", report.failure},
             {"data", report.geometry.data},
             {"parity", report.geometry.parity},
             {"devices", Message::array()},
             {"unused_devices", report.unused_paths},
             {"space",
              {{"capacity_bytes", space.capacity},
               {"used_bytes", space.used()},
               {"live_bytes", space.live},
               {"garbage_bytes", space.garbage},
               {"mapping_bytes", space.files},
               {"parity_bytes", space.parity},
               {"padding_bytes", space.padding},
               {"free_bytes", space.free},
               {"available_bytes", space.available},
               {"unused_bytes", space.unused},
               {"lacking_bytes", space.lacking},
               {"estimated", true}}},
             {"databases", Message::array()},
             {"lost_groups", report.lost_groups.size()},
             {"unreadable_groups", report.unreadable_groups.size()},
             {"former_devices", report.former_devices},
             {"damaged_paths", report.damaged_paths},
             {"activity", nullptr},
             {"events", report.events},
             {"history", Message::array()},
             {"last_scrub", nullptr},
             {"removed", Message::array()},
             {"warnings", Message::array()}};
  DescribeHistory(report.history, status);
  for (int i = 0; i < std::ssize(report.members); ++i) {
    if (!report.members[i].vacant())
      (*status)["devices"].push_back(DescribeDevice(report, i));
  }
  for (const DirectoryReport& directory : report.directories) {
    if (IsHidden(directory.path)) continue;
    (*status)["databases"].push_back(
        {{"path", directory.path},
         {"mode", directory.has_values ? "packed" : "files"},
         {"live_bytes", directory.live},
         {"garbage_bytes", directory.garbage},
         {"mapping_bytes", directory.files},
         {"estimated", directory.has_values}});
  }
  if (report.activity) {
    (*status)["activity"] = {{"name", report.activity->name},
                             {"done_bytes", report.activity->done},
                             {"total_bytes", report.activity->total}};
  }
}

void DescribeMount(Mount& mount, bool count, Message* status) {
  NoticeLostDevices(mount.array());
  const std::vector<HostMirror::Finding> findings =
      mount.mirror().Inspect(kMostWarnings);
  const std::set<InodeId> counted =
      count ? CountClosedStores(mount) : std::set<InodeId>();
  const ArrayReport report = mount.array().Report();
  DescribeArray(report, status);
  DescribeRemoved(mount, report, status);
  for (const auto& [kind, path] : findings) {
    constexpr const char* kKinds[] = {"hidden_file", "plain_database",
                                      "copied_placeholder", "pending",
                                      "unmarked"};
    (*status)["warnings"].push_back(
        {{"kind", kKinds[static_cast<int>(kind)]}, {"path", path}});
  }

  bool estimated = false;
  auto database = (*status)["databases"].begin();
  for (const DirectoryReport& directory : report.directories) {
    if (IsHidden(directory.path)) continue;
    // RocksDB gives every database an IDENTITY file, and does not copy that to
    // a backup.
    if (!directory.has_values &&
        !mount.volume().Exists(ChildOf(directory.path, "IDENTITY")))
      (*database)["mode"] = "other";
    // A packed database that was copied from off the array has its values in
    // real value files until it is opened.
    if (std::vector<std::string> names;
        !directory.has_values &&
        mount.volume().List(directory.path, &names).ok() &&
        std::ranges::count(names, kCurrentName) > 0 &&
        std::ranges::any_of(names, IsValueFileName))
      (*database)["mode"] = "packed";
    const bool is_estimate =
        directory.has_values && !counted.contains(directory.store);
    (*database++)["estimated"] = is_estimate;
    estimated |= is_estimate;
  }
  (*status)["space"]["estimated"] = estimated;
}

}  // namespace kvraid
