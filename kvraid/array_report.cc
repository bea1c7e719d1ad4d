#include "kvraid/array_report.h"

#include <algorithm>
#include <map>

namespace kvraid {
namespace {

// Returns the bytes in groups that are still open, by the inode that owns them.
std::map<InodeId, uint64_t> OpenBytes(const Catalog& catalog) {
  std::map<InodeId, uint64_t> bytes;
  for (const auto& [id, buffer] : catalog.groups().buffers()) {
    if (buffer.open) bytes[buffer.owner] += buffer.size();
  }
  return bytes;
}

void ReportCapacity(const Label& label, ArrayReport* report) {
  const SlotCapacities capacities = label.Capacities();
  const int width = label.geometry.width();
  const uint64_t most = UsableCapacity(capacities, width);
  SpaceReport& space = report->space;
  for (const uint64_t capacity : capacities) {
    report->slot_usable.push_back(std::min(capacity, most));
    space.capacity += report->slot_usable.back();
    space.unused += capacity - report->slot_usable.back();
  }
  space.free = space.capacity;
  if (space.unused > 0)
    space.lacking =
        width * std::ranges::max(capacities) - space.capacity - space.unused;
}

void ReportSpace(const Catalog& catalog, SpaceReport* space) {
  const GroupTable& groups = catalog.groups();
  space->files = groups.file_bytes();
  space->parity = groups.parity_bytes();
  for (const auto& [id, bytes] : OpenBytes(catalog)) {
    if (catalog.Find(id)->links > 0)
      (catalog.stores().contains(id) ? space->live : space->files) += bytes;
  }
  for (const InodeId id : catalog.stores()) {
    const Inode& store = *catalog.Find(id);
    // A store with no links is being deleted, or belongs to a move under way.
    if (store.links == 0) continue;
    space->live += store.size - store.garbage;
    space->garbage += store.garbage;
  }
  space->padding = groups.total_used() - space->live - space->garbage -
                   space->files - space->parity;
  // A chunk that is being moved counts twice, and may be on a leaving device.
  space->capacity = std::max(space->capacity, groups.total_used());
  space->free = space->capacity - groups.total_used();
}

// Whether the file `inode`, or the records that it refers to, have data in any
// of the groups `lost`, which must be sorted.
bool HasAny(const Catalog& catalog, const Inode& inode,
            const std::vector<GroupId>& lost) {
  if (lost.empty()) return false;
  for (const auto& [start, group] : inode.extents) {
    if (std::ranges::binary_search(lost, group)) return true;
  }
  if (!inode.refers_to_store()) return false;
  const AddressRange range =
      inode.kind == InodeKind::kValueFile ? inode.range : AddressRange();
  const auto& store_groups = catalog.Find(inode.store)->store_groups;
  for (auto store_group = store_groups.LowerBound(range.first);
       store_group != store_groups.end() && store_group->first < range.end;
       ++store_group) {
    if (std::ranges::binary_search(lost, store_group->second.group))
      return true;
  }
  return false;
}

}  // namespace

void ReportMembers(Membership& membership, ArrayReport* report) {
  report->array_id = membership.array_id();
  report->geometry = membership.geometry();
  const Label label = membership.label();
  report->members = membership.Report();
  report->slots = label.slots;
  report->unused_paths = membership.UnusedPaths();
  ReportCapacity(label, report);
  size_t seen = 0;
  report->events = membership.events().Since(&seen);
  const bool whole = membership.Lacking() == 0;
  report->state =
      whole ? ArrayReport::State::kHealthy : ArrayReport::State::kDegraded;
  if (const Status health = membership.Health(); !health.ok()) {
    report->state = ArrayReport::State::kFailed;
    report->failure = MessageOf(health);
  }
}

void ReportContents(const OpLog& op_log, ArrayReport* report) {
  const Catalog catalog = op_log.CopyCatalog();
  ReportSpace(catalog, &report->space);
  report->slot_used = catalog.groups().used();
  {
    MutexLock lock(op_log.mutex());
    report->space.available = op_log.budget().AsData(std::max<int64_t>(
        0, std::max(op_log.Room(SpacePriority::kNewValues),
                    op_log.RoomOnceSpread(SpacePriority::kNewValues))));
  }
  for (const auto& [id, health] : catalog.DamagedGroups()) {
    (health == GroupHealth::kLost ? report->lost_groups
                                  : report->unreadable_groups)
        .push_back(id);
  }

  std::map<InodeId, uint64_t> open_bytes = OpenBytes(catalog);
  std::map<std::string, DirectoryReport> directories;
  for (const auto& [path, id] : catalog.names().entries()) {
    const Inode& inode = *catalog.Find(id);
    if (inode.kind == InodeKind::kDirectory) continue;
    const std::string parent(ParentOf(path));
    DirectoryReport& directory = directories[parent];
    directory.path = parent;
    directory.files += inode.size;
    if (HasAny(catalog, inode, report->lost_groups))
      report->damaged_paths.push_back(path);
    if (!inode.refers_to_store()) continue;
    const Inode& store = *catalog.Find(inode.store);
    directory.has_values = true;
    directory.store = inode.store;
    directory.live = store.size - store.garbage + open_bytes[inode.store];
    directory.garbage = store.garbage;
  }
  for (auto& [path, directory] : directories) {
    report->directories.push_back(std::move(directory));
  }

  if (report->state == ArrayReport::State::kFailed) return;
  if (const Status failure = op_log.Failure(); !failure.ok()) {
    report->state = ArrayReport::State::kFailed;
    report->failure = MessageOf(failure);
  } else if (!report->lost_groups.empty() ||
             !report->unreadable_groups.empty()) {
    report->state = ArrayReport::State::kDegraded;
  }
}

}  // namespace kvraid
