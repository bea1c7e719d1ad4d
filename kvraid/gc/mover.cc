#include "kvraid/gc/mover.h"

#include <algorithm>
#include <utility>

#include "kvraid/store/repacker.h"

namespace kvraid {
namespace {

// Puts wait while an op is applied, so one op covers at most this many groups.
constexpr size_t kGroupsPerOp = 512;

// Turns NotFound into OK. It means that a group has been emptied meanwhile, or
// its database destroyed.
Status UnlessGone(const Status& status) {
  return status.IsNotFound() ? Status::OK() : status;
}

}  // namespace

Status Mover::SaveCounts(InodeId id, const LivenessScan& scan, bool release) {
  std::unique_ptr<Volume::Handle> handle = array_.volume().Open(id);
  if (!handle) return Status::OK();
  ValueStore store(std::move(handle));
  std::span<const GroupCount> counts = scan.counts();
  while (!counts.empty()) {
    const size_t some = std::min(counts.size(), kGroupsPerOp);
    const AddressRange range{counts.front().first(), some < counts.size()
                                                         ? counts[some].first()
                                                         : AddressRange().end};
    std::vector<ValueGroup> changed;
    std::vector<ValueGroup> empty;
    uint64_t bytes = 0;
    auto count = counts.begin();
    for (ValueGroup& value_group : store.GroupsIn(range)) {
      while (count != counts.end() && count->first() < value_group.first)
        ++count;
      if (count == counts.end() || count->id != value_group.id()) continue;
      if (count->records == 0 && release) {
        bytes += count->size;
        empty.push_back(std::move(value_group));
      } else if (value_group.garbage != count->size - count->live ||
                 value_group.records != count->records) {
        value_group.garbage = count->size - count->live;
        value_group.records = count->records;
        changed.push_back(std::move(value_group));
      }
    }
    KVRAID_RETURN_IF_ERROR(store.SaveCounts(changed));
    const Status released = empty.empty() ? Status::OK() : store.Replace(empty);
    KVRAID_RETURN_IF_ERROR(UnlessGone(released));
    if (released.ok()) released_bytes_ += bytes;
    counts = counts.subspan(some);
  }
  return Status::OK();
}

Status Mover::Empty(InodeId id, const Victims& victims,
                    std::span<const Victim> taken) {
  std::unique_ptr<Volume::Handle> handle = array_.volume().Open(id);
  if (!handle || taken.empty()) return Status::OK();
  ValueStore store(std::move(handle));

  // Keep only the runs that the store still has exactly as they were chosen.
  std::vector<Victim> found;
  std::vector<ValueGroup> groups;
  for (auto first = taken.begin(); first != taken.end();) {
    const auto end =
        std::find_if(first + 1, taken.end(),
                     [](const Victim& next) { return !next.follows; });
    const std::span run(std::exchange(first, end), end);
    const std::vector<ValueGroup> now =
        store.GroupsIn({run.front().first(), run.back().first().Next()});
    if (!std::ranges::equal(now, run, {}, &ValueGroup::id, &Victim::id))
      continue;
    found.insert(found.end(), run.begin(), run.end());
    groups.insert(groups.end(), now.begin(), now.end());
  }
  GroupContents contents;
  if (const Status read = store.ReadRecords(groups, &contents); !read.ok())
    return UnlessGone(read);
  // A group stays if a chunk that may have live records could not be read. The
  // extra element at the end makes the loop below move the last run.
  std::vector<bool> stays(groups.size() + 1);
  stays.back() = true;
  for (const auto& [group, chunk, status] : contents.failures) {
    if ((found[group].live_chunks >> chunk & 1) != 0) stays[group] = true;
  }

  // Gather the records that may be live, and move them at the end of each run.
  // A group that stays ends a run too, since a moved group stands for an
  // unbroken range of addresses.
  std::vector<LocatedRecord> live;
  for (size_t first = 0, i = 0; i <= groups.size(); ++i) {
    if (stays[i] || !found[i].follows) {
      tables_.DropDead(id, /*all=*/!victims.has_marks(), &live);
      KVRAID_RETURN_IF_ERROR(UnlessGone(
          Move(store, std::span(groups).subspan(first, i - first), live)));
      live.clear();
      first = stays[i] ? i + 1 : i;
    }
    if (stays[i]) continue;
    for (size_t record = i == 0 ? 0 : contents.ends[i - 1];
         record < contents.ends[i]; ++record) {
      const LocatedRecord& located = contents.records[record];
      if (victims.marks().MayHold(found[i].marks, located.location.address()))
        live.push_back(located);
    }
  }
  return Status::OK();
}

Status Mover::Move(ValueStore& store, std::span<const ValueGroup> groups,
                   std::span<const LocatedRecord> live) {
  uint64_t footprint = 0;
  uint64_t size = 0;
  for (const ValueGroup& value_group : groups) {
    footprint += store.op_log().codec().Footprint(value_group.group);
    size += value_group.group.shape.size;
  }
  Repacker repacker(store, array_.options());
  repacker.Add(live);
  if (repacker.footprint() >= footprint) return Status::OK();
  uint64_t bytes = 0;
  for (const LocatedRecord& located : live)
    bytes += located.record.key.size() + located.record.value.size();
  tables_.Pace(store.inode(), bytes);
  KVRAID_RETURN_IF_ERROR(repacker.Commit(groups, SpacePriority::kMovedValues));
  moved_bytes_ += bytes;
  released_bytes_ += size;
  return Status::OK();
}

}  // namespace kvraid
