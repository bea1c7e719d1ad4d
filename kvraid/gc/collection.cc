#include "kvraid/gc/collection.h"

#include <algorithm>

#include "devices/base/process_life.h"

namespace kvraid {
namespace {

constexpr uint64_t kMaxBytesPerLoad = 4 << 20;
// If no thread can be had, the work is done when its result is asked for.
constexpr std::launch kInBackground =
    std::launch::async | std::launch::deferred;

// A writer may have a record in one of these and no pointer to it yet, so this
// waits for the writers.
std::vector<HeldGroup> GroupsToCount(Collectable& mapping) {
  std::vector<HeldGroup> groups = mapping.store().SealedGroups();
  mapping.readers().AwaitVisits();
  return groups;
}

Status CountGroups(Collectable& mapping, const std::vector<HeldGroup>& groups,
                   const std::atomic<bool>& cancel,
                   std::vector<GroupCount>* counts) {
  // Comparators make statics as they are first used.
  BackgroundWork::PrecedeStatics();
  const BackgroundWork work;
  if (!BackgroundWork::IsAllowed())
    return Status::Aborted("the process is exiting");
  Census census(groups);
  KVRAID_RETURN_IF_ERROR(mapping.ForEachLocation([&](const Location& location) {
    census.Count(location);
    return !cancel.load(std::memory_order_relaxed) &&
           BackgroundWork::IsAllowed();
  }));
  *counts = census.Take();
  std::vector<std::pair<GroupId, uint32_t>> changed;
  for (size_t i = 0; i < groups.size(); ++i) {
    const uint32_t live = (*counts)[i].held.live;
    if (live != groups[i].live) changed.emplace_back(groups[i].id(), live);
  }
  return mapping.store().SaveCensus(changed);
}

}  // namespace

Status CountLiveBytes(Collectable& mapping, std::vector<GroupCount>* counts) {
  const std::atomic<bool> never = false;
  return CountGroups(mapping, GroupsToCount(mapping), never, counts);
}

void Collection::BeginCount(const std::atomic<bool>& cancel) {
  Counting& counting = counting_.emplace(Counting{});
  counting.changes = mapping_.changes();
  counting.epoch = mapping_.readers().AwaitVisits();
  for (const Retired& group : retired_) counting.retired.insert(group.id);
  mapping_.BeginCensus();
  // Listed here, between moves: later ones go to groups that are not listed.
  counting.outcome = std::async(
      kInBackground,
      [this, &cancel, &counting, groups = GroupsToCount(mapping_)] {
        const Deadline start = Clock::now();
        Status status = CountGroups(mapping_, groups, cancel, &counting.counts);
        counting.duration = Clock::now() - start;
        return status;
      });
}

bool Collection::count_is_ready() const {
  return counting_ && counting_->outcome.wait_for(Clock::duration::zero()) !=
                          std::future_status::timeout;
}

Status Collection::FinishCount() {
  const Status status = counting_->outcome.get();
  Counting counted = *std::exchange(counting_, std::nullopt);
  KVRAID_RETURN_IF_ERROR(status);
  const uint64_t epoch = mapping_.readers().AwaitVisits();
  // A move is logged, so it must not carry forward a write that is not.
  KVRAID_RETURN_IF_ERROR(mapping_.LogWrites());

  DropVictims();
  mapping_.AdoptCensus();
  for (GroupCount& count : counted.counts) {
    const auto& [group, live, shared] = count.held;
    if (counted.retired.contains(group.key.id)) continue;
    if (live == 0) {
      Retire(group, epoch);
    } else if (IsPacked(group.key.slab) && !shared) {
      constexpr int kWorthOfThinGroup = 75;
      const int garbage = std::max<int>(
          uint64_t{group.shape.size - live} * 100 / group.shape.size,
          mapping_.store().IsThin(group) ? kWorthOfThinGroup : 0);
      if (live < group.shape.size || garbage > 0) {
        victims_.push_back({std::move(count), garbage});
      }
    }
  }
  std::ranges::stable_sort(victims_, std::greater(), &Victim::garbage);
  counted_changes_ = counted.changes;
  counted_epoch_ = counted.epoch;
  count_duration_ = counted.duration;
  return Status::OK();
}

void Collection::Interrupt() {
  counting_.reset();
  ahead_ = {};
}

void Collection::Forget() {
  DropVictims();
  retired_.clear();
  retired_bytes_ = 0;
  counted_changes_ = UINT64_MAX;
}

void Collection::DropVictims() {
  ahead_ = {};
  victims_.clear();
  pinned_.clear();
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

Status Collection::Empty(int garbage, uint64_t max_live, uint64_t* counted) {
  const std::vector<Victim> victims = TakeVictims(garbage, max_live);
  std::future<Load> reading = Read(victims);
  const std::vector<Victim> next = TakeVictims(garbage, max_live);
  victims_.insert(victims_.begin(), next.begin(), next.end());
  const Load load = reading.get();
  if (!next.empty()) ahead_ = {IdsOf(next), Read(next)};

  *counted = 0;
  for (const Victim& victim : victims) *counted += victim.count.held.live;
  mapping_.Pace(*counted);
  if (Status status =
          load.status.ok() ? mapping_.Move(load.candidates) : load.status;
      !status.ok()) {
    victims_.insert(victims_.begin(), victims.begin(), victims.end());
    return status;
  }
  const uint64_t epoch = mapping_.readers().AwaitVisits();
  for (const Group& group : load.whole) Retire(group, epoch);
  return Status::OK();
}

std::vector<Collection::Victim> Collection::TakeVictims(int garbage,
                                                        uint64_t max_live) {
  std::vector<Victim> victims;
  for (uint64_t live = 0, size = 0;
       BestGarbage() >= garbage && size < kMaxBytesPerLoad;
       victims_.pop_front()) {
    const HeldGroup& held = victims_.front().count.held;
    live += held.live;
    size += held.group.shape.size;
    if (!victims.empty() && live > max_live) break;
    victims.push_back(victims_.front());
  }
  return victims;
}

std::vector<GroupId> Collection::IdsOf(const std::vector<Victim>& victims) {
  std::vector<GroupId> ids(victims.size());
  std::ranges::transform(victims, ids.begin(), [](const Victim& victim) {
    return victim.count.held.id();
  });
  return ids;
}

std::future<Load> Collection::Read(const std::vector<Victim>& victims) {
  ReadAhead ahead = std::exchange(ahead_, {});
  if (ahead.load.valid() && ahead.groups == IdsOf(victims))
    return std::move(ahead.load);
  std::vector<GroupCount> counts(victims.size());
  std::ranges::transform(victims, counts.begin(), &Victim::count);
  return std::async(kInBackground, Load::Read, std::cref(mapping_.store()),
                    std::move(counts));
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
  mapping_.NoteWalIsNeeded();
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
  if (counting_) counting_->retired.insert(group.key.id);
}

}  // namespace kvraid
