#include "kvraid/array_report.h"

#include <algorithm>
#include <map>
#include <numeric>
#include <unordered_map>

namespace kvraid {
namespace {

uint32_t BytesIn(const GroupTable& groups, GroupId id) {
  if (const std::optional<Group> group = groups.Sealed(id)) {
    return group->shape.size;
  }
  const auto& lengths = groups.BufferOf(id)->lengths;
  return std::accumulate(lengths.begin(), lengths.end(), 0U);
}

void ReportSpace(const Catalog& catalog, const GroupCodec& codec,
                 SpaceReport* space) {
  const GroupTable& groups = catalog.groups();
  // A group that checkpoints share is as live as it is to the one that needs
  // most of it.
  std::unordered_map<GroupId, uint32_t> live_in_shared;
  for (const auto& [id, inode] : catalog.inodes()) {
    if (inode.kind != InodeKind::kValues) continue;
    for (const Piece& piece : inode.pieces) {
      const uint32_t live = piece.LiveBytes(BytesIn(groups, piece.group));
      if (groups.Find(piece.group)->references == 1) {
        space->live += live;
      } else {
        live_in_shared[piece.group] =
            std::max(live_in_shared[piece.group], live);
      }
    }
  }
  for (const auto& [id, live] : live_in_shared) space->live += live;

  uint64_t records = 0;
  for (const auto& [id, entry] : groups.entries()) {
    (entry.slab == Slab::kFile ? space->files : records) += BytesIn(groups, id);
    space->parity +=
        codec.geometry().parity *
        codec.limits().Footprint(codec.header_size() + entry.shape.width);
  }
  space->garbage = records - space->live;
  space->padding = groups.total_used() - records - space->files - space->parity;
  space->free = space->capacity - groups.total_used();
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
  MutexLock lock(ledger.mutex());
  const Catalog& catalog = ledger.catalog();
  ReportSpace(catalog, ledger.codec(), &report->space);
  report->space.available = ledger.budget().AsData(std::max<int64_t>(
      0, ledger.budget().Room(catalog, Claimant::kNewValues)));
  for (const auto& [id, health] : catalog.DamagedGroups()) {
    (health == GroupHealth::kLost ? report->lost_groups
                                  : report->unreadable_groups)
        .push_back(id);
  }

  std::map<std::string, DirectoryReport> directories;
  for (const auto& [path, id] : catalog.names().entries()) {
    const Inode& inode = *catalog.Find(id);
    if (inode.kind == InodeKind::kDirectory) continue;
    const std::string parent(ParentOf(path));
    DirectoryReport& directory = directories[parent];
    directory.path = parent;
    directory.files += inode.file_size();
    if (std::ranges::any_of(report->lost_groups,
                            [&](GroupId lost) { return inode.Find(lost); })) {
      report->damaged_paths.push_back(path);
    }
    if (inode.kind != InodeKind::kValues) continue;
    directory.has_values = true;
    for (const Piece& piece : inode.pieces) {
      const uint32_t size = BytesIn(catalog.groups(), piece.group);
      directory.live += piece.LiveBytes(size);
      directory.garbage += size - piece.LiveBytes(size);
    }
  }
  for (auto& [path, directory] : directories) {
    report->directories.push_back(std::move(directory));
  }

  if (report->state == ArrayReport::State::kFailed) return;
  if (!ledger.failure().ok()) {
    report->state = ArrayReport::State::kFailed;
    report->failure = MessageOf(ledger.failure());
  } else if (!report->lost_groups.empty() ||
             !report->unreadable_groups.empty()) {
    report->state = ArrayReport::State::kDegraded;
  }
}

}  // namespace kvraid
