#include "kvraid/gc/collection.h"

#include <algorithm>
#include <future>
#include <iterator>
#include <unordered_set>

namespace kvraid {
namespace {

constexpr uint64_t kMaxBytesReadPerStep = 8 << 20;
// One load is read and checked while the one before it is moved.
constexpr uint64_t kBytesPerLoad = 2 << 20;

// Some groups, read.
struct Load {
  Status status;
  std::vector<ChunkRead> chunks;
  std::vector<Candidate> candidates;  // They point into `chunks`.
  // A group with live records that cannot be read is not among these. It stays,
  // and a scrub will name it.
  std::vector<Group> whole;
};

Load ReadLoad(ValueStore& store, const std::vector<GroupCount>& counts) {
  Load load;
  std::vector<Group> groups;
  groups.reserve(counts.size());
  for (const GroupCount& count : counts) groups.push_back(count.held.group);
  load.status = store.ReadGroups(groups, &load.chunks);
  if (!load.status.ok()) return load;

  auto chunk = load.chunks.begin();
  for (const GroupCount& count : counts) {
    const Group& group = count.held.group;
    std::vector<PlacedRecord> found;
    bool whole = true;
    for (int i = 0; i < group.shape.chunks; ++i, ++chunk) {
      whole &= !count.live_chunks[i] ||
               (chunk->status.ok() &&
                ParseChunk(chunk->bytes.view(), store.array_id(), group.key.id,
                           i, &found)
                    .ok());
    }
    if (!whole) continue;
    load.whole.push_back(group);
    count.Select(found, &load.candidates);
  }
  return load;
}

// Adds to `emptied` the groups that have no live records left.
Status MoveLoads(Collectable& mapping,
                 const std::vector<std::vector<GroupCount>>& loads,
                 std::vector<Group>* emptied) {
  std::future<Load> next;
  for (size_t i = 0; i < loads.size(); ++i) {
    const Load load = i == 0 ? ReadLoad(mapping.store(), loads[0]) : next.get();
    KVRAID_RETURN_IF_ERROR(load.status);
    if (i + 1 < loads.size()) {
      // With both policies, it is read on this thread if no other can be had.
      next = std::async(std::launch::async | std::launch::deferred, ReadLoad,
                        std::ref(mapping.store()), std::cref(loads[i + 1]));
    }
    KVRAID_RETURN_IF_ERROR(mapping.Move(load.candidates));
    emptied->insert(emptied->end(), load.whole.begin(), load.whole.end());
  }
  return Status::OK();
}

}  // namespace

Status CountLiveBytes(Collectable& mapping, const std::atomic<bool>& cancel,
                      std::vector<GroupCount>* counts) {
  const std::vector<HeldGroup> groups = mapping.store().SealedGroups();
  // A writer may have a record in one of these, and no pointer to it yet.
  mapping.readers().AwaitVisits();
  Census census(groups);
  KVRAID_RETURN_IF_ERROR(mapping.ForEachLocation([&](const Location& location) {
    census.Count(location);
    return !cancel.load(std::memory_order_relaxed);
  }));
  *counts = census.Take();
  std::vector<std::pair<GroupId, uint32_t>> changed;
  for (size_t i = 0; i < groups.size(); ++i) {
    const uint32_t live = (*counts)[i].held.live;
    if (live != groups[i].live) changed.emplace_back(groups[i].id(), live);
  }
  return mapping.store().SaveCensus(changed);
}

Status Collection::Count(const std::atomic<bool>& cancel) {
  const Deadline start = Clock::now();
  const uint64_t changes = mapping_.changes();
  victims_.clear();
  pinned_.clear();
  counted_epoch_ = mapping_.readers().AwaitVisits();
  mapping_.BeginCensus();
  std::vector<GroupCount> counts;
  KVRAID_RETURN_IF_ERROR(CountLiveBytes(mapping_, cancel, &counts));
  const uint64_t epoch = mapping_.readers().AwaitVisits();
  // A move is logged, so it must not carry forward a write that is not.
  KVRAID_RETURN_IF_ERROR(mapping_.LogWrites());

  std::unordered_set<GroupId> retired;
  for (const Retired& group : retired_) retired.insert(group.id);
  for (const GroupCount& count : counts) {
    const auto& [group, live, shared] = count.held;
    if (retired.contains(group.key.id)) continue;
    if (live == 0) {
      Retire(group, epoch);
    } else if (IsPacked(group.key.slab) && !shared) {
      constexpr int kWorthOfThinGroup = 75;
      const int garbage = std::max<int>(
          uint64_t{group.shape.size - live} * 100 / group.shape.size,
          mapping_.store().IsThin(group) ? kWorthOfThinGroup : 0);
      if (live < group.shape.size || garbage > 0) {
        victims_.push_back({count, garbage});
      }
    }
  }
  std::ranges::stable_sort(victims_, std::greater(), &Victim::garbage);
  counted_changes_ = changes;
  count_duration_ = Clock::now() - start;
  return Status::OK();
}

void Collection::Forget() {
  victims_.clear();
  pinned_.clear();
  retired_.clear();
  retired_bytes_ = 0;
  counted_changes_ = UINT64_MAX;
}

int Collection::BestGarbage() {
  const GroupId reachable = mapping_.readers().FirstUnreachable(counted_epoch_);
  if (reachable < pinned_below_) {  // Some view has ended.
    victims_.insert(victims_.begin(), pinned_.begin(), pinned_.end());
    pinned_.clear();
    std::ranges::stable_sort(victims_, std::greater(), &Victim::garbage);
  }
  pinned_below_ = reachable;
  for (; !victims_.empty() && victims_.front().count.held.id() < reachable;
       victims_.pop_front()) {
    pinned_.push_back(victims_.front());
  }
  return victims_.empty() ? -1 : victims_.front().garbage;
}

uint64_t Collection::LiveBytesWith(int garbage) const {
  uint64_t bytes = 0;
  for (const Victim& victim : victims_) {
    if (victim.garbage >= garbage) bytes += victim.count.held.live;
  }
  return bytes;
}

Status Collection::Empty(int garbage, uint64_t max_live, uint64_t* moved) {
  std::vector<Victim> victims;
  std::vector<std::vector<GroupCount>> loads;
  *moved = 0;
  for (uint64_t read = 0;
       BestGarbage() >= garbage && read < kMaxBytesReadPerStep;
       victims_.pop_front()) {
    const GroupCount& count = victims_.front().count;
    if (!victims.empty() && *moved + count.held.live > max_live) break;
    if (read >= loads.size() * kBytesPerLoad) loads.emplace_back();
    loads.back().push_back(count);
    victims.push_back(victims_.front());
    *moved += count.held.live;
    read += count.held.group.shape.size;
  }
  mapping_.Pace(*moved);
  std::vector<Group> emptied;
  if (Status status = MoveLoads(mapping_, loads, &emptied); !status.ok()) {
    victims_.insert(victims_.begin(), victims.begin(), victims.end());
    return status;
  }
  const uint64_t epoch = mapping_.readers().AwaitVisits();
  for (const Group& group : emptied) Retire(group, epoch);
  return Status::OK();
}

Status Collection::Release(uint64_t* released_bytes) {
  *released_bytes = 0;
  // Retired groups are in the order of their epochs.
  uint64_t epoch = 0;
  GroupId first_unreachable = 0;
  const auto unreachable = [&](const Retired& group) {
    if (std::exchange(epoch, group.epoch) != group.epoch) {
      first_unreachable = mapping_.readers().FirstUnreachable(epoch);
    }
    return group.id >= first_unreachable;
  };
  if (std::ranges::none_of(retired_, unreachable)) return Status::OK();
  // The release follows in the log whatever superseded these groups' records.
  KVRAID_RETURN_IF_ERROR(mapping_.LogWrites());

  epoch = 0;
  std::vector<GroupId> ids;
  std::erase_if(retired_, [&](const Retired& group) {
    if (!unreachable(group)) return false;
    ids.push_back(group.id);
    *released_bytes += group.size;
    return true;
  });
  retired_bytes_ -= *released_bytes;
  return mapping_.store().Release(ids);
}

void Collection::Retire(const Group& group, uint64_t epoch) {
  retired_.push_back({group.key.id, group.shape.size, epoch});
  retired_bytes_ += group.shape.size;
}

}  // namespace kvraid
