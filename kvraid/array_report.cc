#include "kvraid/array_report.h"

#include <algorithm>
#include <map>

namespace kvraid {
namespace {

// Bytes in groups that are still open, by the inode that has them.
std::map<InodeId, uint64_t> OpenBytes(const Catalog& catalog) {
  std::map<InodeId, uint64_t> bytes;
  for (const auto& [id, buffer] : catalog.groups().buffers()) {
    if (buffer.open) bytes[buffer.owner] += buffer.size();
  }
  return bytes;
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
    if (store.links == 0) continue;  // It is going, or is a move under way.
    space->live += store.size - store.garbage;
    space->garbage += store.garbage;
  }
  space->padding = groups.total_used() - space->live - space->garbage -
                   space->files - space->parity;
  space->free = space->capacity - groups.total_used();
}

// Whether the file, or the records that the inode stands for, have any of the
// groups `lost`, which are in order.
bool HasAny(const Catalog& catalog, const Inode& inode,
            const std::vector<GroupId>& lost) {
  if (lost.empty()) return false;
  for (const auto& [start, group] : inode.extents) {
    if (std::ranges::binary_search(lost, group)) return true;
  }
  if (!inode.refers_to_store()) return false;
  const AddressRange range =
      inode.kind == InodeKind::kPart ? inode.range : AddressRange();
  const auto& pieces = catalog.Find(inode.store)->pieces;
  for (auto piece = pieces.LowerBound(range.first);
       piece != pieces.end() && piece->first < range.end; ++piece) {
    if (std::ranges::binary_search(lost, piece->second.group)) return true;
  }
  return false;
}

}  // namespace

void ReportMembers(Membership& membership, ArrayReport* report) {
  report->array_id = membership.array_id();
  report->geometry = membership.geometry();
  report->slots = membership.slots();
  report->members = membership.Report();
  report->strangers = membership.Strangers();
  report->space.capacity = membership.limits().capacity * membership.slots();
  report->space.free = report->space.capacity;
  size_t seen = 0;
  report->events = membership.events().Since(&seen);
  const bool whole = std::all_of(
      report->members.begin(), report->members.begin() + report->slots,
      [](const MemberReport& member) { return member.whole(); });
  report->state =
      whole ? ArrayReport::State::kHealthy : ArrayReport::State::kDegraded;
  if (const Status health = membership.Health(); !health.ok()) {
    report->state = ArrayReport::State::kFailed;
    report->failure = MessageOf(health);
  }
}

void ReportContents(const Ledger& ledger, ArrayReport* report) {
  const Catalog catalog = ledger.CopyCatalog();
  ReportSpace(catalog, &report->space);
  {
    MutexLock lock(ledger.mutex());
    report->space.available = ledger.budget().AsData(
        std::max<int64_t>(0, ledger.Room(Claimant::kNewValues)));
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
  if (const Status failure = ledger.Failure(); !failure.ok()) {
    report->state = ArrayReport::State::kFailed;
    report->failure = MessageOf(failure);
  } else if (!report->lost_groups.empty() ||
             !report->unreadable_groups.empty()) {
    report->state = ArrayReport::State::kDegraded;
  }
}

}  // namespace kvraid
