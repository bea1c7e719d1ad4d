#include "kvraid/log/op_log.h"

#include <algorithm>

#include "kvraid/settings/text.h"

namespace kvraid {
namespace {

// Bytes of staging for the small ops that go with a large one.
constexpr size_t kOpSlack = 4096;
// A quick commit with more bytes of ops than this stores its groups first. That
// costs a second batch of commands, but saves writing their bytes twice.
constexpr uint64_t kMaxQuickCommit = 512 << 10;
constexpr size_t kBytesPerWrite = 2 << 20;
constexpr size_t kGroupsPerWrite = 64;
constexpr size_t kGroupsPerDeletion = 512;

}  // namespace

OpLog::OpLog(const GroupCodec& codec, const SlotCapacities& capacities,
             const ArrayOptions& options)
    : codec_(codec),
      budget_(codec, capacities, options),
      catalog_(codec, static_cast<int>(capacities.size())) {}

Catalog OpLog::CopyCatalog() const {
  MutexLock lock(mutex_);
  return catalog_;
}

Status OpLog::AwaitLogSpace(size_t bytes) {
  while (failure_.ok() && !in_memory_ &&
         (!staging_ || unstored_footprint_ > budget_.unstored_limit() ||
          head_ - committed_ + bytes + kOpSlack > budget_.staging_size())) {
    ++waiting_for_room_;
    task_arose_.Signal();
    room_made_.Wait(mutex_);
    --waiting_for_room_;
  }
  return failure_;
}

void OpLog::Yield() {
  room_made_.Wait(mutex_, Clock::now() + std::chrono::microseconds(50));
}

void OpLog::Log(const Op& op) {
  BeforeChange();
  std::string encoded;
  op.AppendTo(&encoded);
  // The op is applied first, so that one which replay would refuse is never
  // staged.
  if (!catalog_.Apply(op)) {
    failure_ =
        Status::Corruption("internal error: an impossible change, type " +
                           std::to_string(op.type));
  }
  if (failure_.ok()) Stage({encoded});
}

Status OpLog::LogIfActive(const Op& op) {
  if (!active()) {
    catalog_.Apply(op);
    return Status::OK();
  }
  KVRAID_RETURN_IF_ERROR(AwaitLogSpace(op.text.size()));
  Log(op);
  return failure_;
}

void OpLog::LogAppend(GroupId group, int chunk, std::string_view first,
                      std::string_view second, std::string_view third) {
  BeforeChange();
  if (!catalog_.Append(group, chunk, {first, second, third})) {
    failure_ = Status::Corruption("internal error: an impossible append");
  }
  const Op op{Op::kAppend, {group, static_cast<uint64_t>(chunk)}};
  char head[Op::kMaxHeadSize];
  const char* end =
      op.EncodeHead(head, first.size() + second.size() + third.size());
  if (failure_.ok()) Stage({{head, end}, first, second, third});
  if (std::exchange(widened_, false)) SealFullest();
}

void OpLog::BeforeChange() {
  if (!IsIdle()) return;
  oldest_uncommitted_ = Clock::now();
  if (committer_idle_) task_arose_.Signal();
}

void OpLog::Stage(std::initializer_list<std::string_view> parts) {
  if (in_memory_) return;
  const bool was_under_pressure = UnderPressure();
  head_ += Staging::kFrameOverhead + staging_->Write(head_, parts).size();
  if (UnderPressure() && !was_under_pressure) task_arose_.Signal();
}

Status OpLog::OpenGroups(InodeId inode, uint64_t count, Slab slab,
                         uint32_t chunk_capacity, SpacePriority priority,
                         GroupId* first) {
  KVRAID_RETURN_IF_ERROR(
      CheckRoom(priority, count,
                IsFilledAtOnce(slab)
                    ? chunk_capacity
                    : std::min(chunk_capacity,
                               codec_.ChunkCapacity(GroupTable::kFirstWidth))));
  *first = catalog_.next_group();
  Log({Op::kOpenGroups,
       {inode, *first, count, static_cast<uint8_t>(slab), chunk_capacity}});
  return failure_;
}

Status OpLog::Widen(GroupId group, int chunk, size_t bytes,
                    SpacePriority priority) {
  GroupTable& groups = catalog_.groups();
  const GroupBuffer& buffer = *groups.BufferOf(group);
  uint32_t width = groups.WidthFor(buffer, chunk, bytes);
  if (width == buffer.width) return Status::OK();
  // A file's group is charged only once, because the reserves already allow for
  // the whole cost of open files.
  KVRAID_RETURN_IF_ERROR(CheckRoom(
      priority, IsPacked(buffer.slab) ? SpaceBudget::kCostOfOpenGroup : 1,
      width, buffer.width));
  // While little is open and room is plentiful, going straight to the full
  // capacity saves copying the bytes at each step.
  if (groups.open_footprint() + buffer.capacity <= budget_.open_limit() / 2 &&
      CheckRoom(SpacePriority::kNewValues, 2 * SpaceBudget::kCostOfOpenGroup,
                buffer.capacity)
          .ok()) {
    width = buffer.capacity;
  }
  groups.Widen(group, width);
  widened_ = true;
  return Status::OK();
}

Status OpLog::CheckRoom(SpacePriority priority, uint64_t count, uint32_t width,
                        uint32_t former_width) const {
  const uint64_t needed =
      count *
      (codec_.limits().Footprint(codec_.header_size() + width) - former_width);
  return Room(priority) >= static_cast<int64_t>(needed)
             ? Status::OK()
             : Status::NoSpace("the array is full");
}

void OpLog::SetCapacities(const SlotCapacities& capacities) {
  budget_.SetCapacities(capacities);
  catalog_.groups().SetSlots(capacities.size());
}

bool OpLog::EndChunkMove(const Group& copy, int position, bool written) {
  GroupTable& groups = catalog_.groups();
  if (!written || !failure_.ok() || groups.Find(copy.key.id) == nullptr) {
    BeforeChange();
    groups.MarkObsolete(copy);
    return false;
  }
  groups.WithdrawCopy(copy);
  Log({Op::kMoveChunk,
       {copy.key.id, static_cast<uint64_t>(position),
        static_cast<uint64_t>(copy.placement.SlotOf(position))}});
  return true;
}

void OpLog::SealFullest() {
  constexpr int kMostAtOnce = 16;
  const GroupTable& groups = catalog_.groups();
  for (int i = 0;
       i < kMostAtOnce && groups.open_footprint() > budget_.open_limit(); ++i) {
    GroupId fullest = 0;
    uint32_t most = GroupTable::kFirstWidth;
    for (const auto& [id, buffer] : groups.buffers()) {
      if (buffer.open && !IsFilledAtOnce(buffer.slab) && buffer.size() > most) {
        fullest = id;
        most = buffer.size();
      }
    }
    if (fullest == 0) return;
    Seal(fullest);
  }
}

GroupPin OpLog::PinForWriting(GroupId first, uint64_t count) {
  constexpr size_t kPinsPerSweep = 64;
  const auto [entry, added] = being_written_.try_emplace(first);
  if (!added) return entry->second.pin;
  GroupPin pin = std::make_shared<char>();
  entry->second = {first + count, pin};
  if (being_written_.size() % kPinsPerSweep == 0) ForgetWritten();
  return pin;
}

std::map<GroupId, GroupId> OpLog::GroupsBeingWritten() {
  ForgetWritten();
  std::map<GroupId, GroupId> runs;
  for (const auto& [first, run] : being_written_) runs.emplace(first, run.end);
  return runs;
}

void OpLog::ForgetWritten() {
  std::erase_if(being_written_, [](const auto& entry) {
    return entry.second.pin.use_count() == 1;
  });
}

void OpLog::Seal(GroupId group) {
  Placement placement;
  const std::optional<Op> op = SealOp(group, &placement);
  if (!op) return;
  Log(*op);
  if (!failure_.ok()) return;
  QueueForWriting(group);
  if (UnderPressure()) task_arose_.Signal();
}

std::optional<Op> OpLog::SealOp(GroupId group, Placement* placement) const {
  const GroupTable& groups = catalog_.groups();
  const GroupBuffer* buffer = groups.BufferOf(group);
  if (buffer == nullptr || buffer->lengths[0] == 0 || groups.Sealed(group)) {
    return std::nullopt;
  }
  const GroupShape shape = IsPacked(groups.Find(group)->slab)
                               ? ChunkHeader{0, buffer->lengths}.Shape()
                               : codec_.ShapeOfRun(buffer->lengths[0]);
  const SlotSet slots = Space().SlotsForGroup(
      codec_.limits().Footprint(codec_.header_size() + shape.width));
  *placement = shape.Trim(Placement::Rotated(group, slots, groups.width()),
                          codec_.geometry());
  return Op{Op::kSeal,
            {group, shape.size, shape.width, shape.chunks},
            placement->AsBytes(groups.width())};
}

void OpLog::QueueForWriting(GroupId id) {
  const Group group = *catalog_.groups().Sealed(id);
  unstored_.push_back({group, head_, *catalog_.groups().BufferOf(id)});
  constexpr uint64_t kWeightOfHot = 6;
  turnover_ += group.shape.size * (IsHot(group.key.slab) ? kWeightOfHot : 1);
  unstored_footprint_ += codec_.Footprint(group, 0);
  group_sealed_.Signal();
}

bool OpLog::IsIdle() const {
  return head_ == committed_ && unstored_.empty() &&
         !deletions_.awaits_commit() && !catalog_.groups().has_obsolete();
}

bool OpLog::UnderPressure() const {
  return head_ - committed_ > budget_.staging_size() / 2 ||
         unstored_footprint_ > budget_.unstored_limit() / 2;
}

void OpLog::Adopt(RecoveredLog log) {
  MutexLock lock(mutex_);
  catalog_ = std::move(log.catalog);
  committed_ = log.durable;
  head_ = log.head;
}

void OpLog::KeepOpsInMemory() {
  MutexLock lock(mutex_);
  in_memory_ = true;
}

std::vector<OpLog::Unstored*> OpLog::TakeGroupsToWrite() {
  MutexLock lock(mutex_);
  while (!stopping_ &&
         (taken_to_write_ == unstored_.size() || !failure_.ok())) {
    group_sealed_.Wait(mutex_);
  }
  std::vector<Unstored*> groups;
  for (size_t bytes = 0; !stopping_ && taken_to_write_ < unstored_.size() &&
                         bytes < kBytesPerWrite &&
                         groups.size() < kGroupsPerWrite;) {
    groups.push_back(&unstored_[taken_to_write_++]);
    bytes += groups.back()->group.shape.size;
  }
  if (taken_to_write_ < unstored_.size()) group_sealed_.Signal();
  return groups;
}

void OpLog::PrepareStaging() {
  constexpr uint64_t kStep = 2 << 20;
  const Staging* staging = nullptr;
  Lsn from = 0;
  {
    MutexLock lock(mutex_);
    if (!staging_ || head_ - committed_ < kStep || prepared_ > head_ + kStep)
      return;
    staging = staging_.get();
    from = std::max(prepared_, head_);
    prepared_ = from + kStep;
  }
  staging->Prepare(from, kStep);
}

void OpLog::MarkWritten(const std::vector<Unstored*>& groups) {
  MutexLock lock(mutex_);
  for (Unstored* unstored : groups) {
    unstored->written = true;
    unstored->buffer = {};
    catalog_.groups().MarkWritten(unstored->group.key.id);
  }
  group_written_.SignalAll();
}

OpLog::Task OpLog::AwaitTask(std::chrono::milliseconds interval) {
  MutexLock lock(mutex_);
  for (;;) {
    if (stopping_) return Task::kStop;
    Deadline due = kNoDeadline;
    if (failure_.ok() && !staging_) {
      if (waiting_for_room_ > 0) return Task::kActivate;
    } else if (failure_.ok() && !IsIdle()) {
      if (UnderPressure()) return Task::kRelievePressure;
      due = oldest_uncommitted_ + interval;
      if (Clock::now() >= due) return Task::kCommit;
    }
    committer_idle_ = due == kNoDeadline;
    task_arose_.Wait(mutex_, due);
  }
}

void OpLog::StartEpoch(uint32_t epoch) {
  MutexLock lock(mutex_);
  catalog_.groups().StartEpoch(epoch);
  std::vector<GroupId> in_memory;
  for (const auto& [id, buffer] : catalog_.groups().buffers()) {
    in_memory.push_back(id);
  }
  // These ops skip staging, because the checkpoint that follows covers them.
  for (const GroupId id : in_memory) {
    Placement placement;
    if (const std::optional<Op> seal = SealOp(id, &placement))
      catalog_.Apply(*seal);
    if (catalog_.groups().Sealed(id)) {
      QueueForWriting(id);
      continue;
    }
    // The group is open and empty. It cannot be sealed, so its owner drops it.
    const InodeId owner = catalog_.groups().BufferOf(id)->owner;
    const Inode& inode = *catalog_.Find(owner);
    StoreGroupList empty;
    empty.Remove({id});
    catalog_.Apply(inode.kind == InodeKind::kFile
                       ? Op{Op::kTruncate, {owner, inode.size}}
                       : empty.AsReplacement(owner));
  }
}

void OpLog::Activate(std::unique_ptr<Staging> staging) {
  MutexLock lock(mutex_);
  staging_ = std::move(staging);
  room_made_.SignalAll();
}

// Returns where a kPartial commit should end. It looks for a good end within
// half a staging ring, so that writers can fill the other half during the
// commit. If there is none, it returns the head.
Lsn OpLog::PartialCommitEnd() const {
  const Lsn most = std::min(head_, committed_ + budget_.staging_size() / 2);
  const Lsn least = committed_ + (most - committed_) / 2;
  // The journal carries the bytes of open groups, which are therefore written
  // twice. So a good end is just after the seal of a group of new records, when
  // that slab has no open bytes. The best is one that also closely follows the
  // seal of a file's group, when the WAL has few.
  Lsn good = head_;
  Lsn best = 0;
  bool follows_file = false;
  for (const Unstored& unstored : unstored_) {
    if (unstored.sealed_at > most) break;
    const Slab slab = unstored.group.key.slab;
    follows_file |= slab == Slab::kFile;
    if (!IsPacked(slab) || IsFilledAtOnce(slab)) continue;
    if (unstored.sealed_at > least) {
      good = unstored.sealed_at;
      if (follows_file) best = good;
    }
    follows_file = false;
  }
  return best != 0 ? best : good;
}

// Takes the head back to the start of the ring, so that a slow writer keeps to
// a few pages (see Staging::Rewind()). The rest of the lap counts as in use
// until this commit ends. Meanwhile writers have only the `room` before the
// last commit's end, so that must be large enough.
void OpLog::RewindStaging() {
  constexpr uint64_t kLeastRoom = 2 * kMaxOpBytes;
  const uint64_t room = committed_ % budget_.staging_size();
  const uint64_t waiting = head_ - committed_;
  if (staging_ && failure_.ok() && waiting > 0 &&
      room >= std::max(kLeastRoom, waiting / 2) &&
      room + waiting + Staging::kFrameOverhead <= budget_.staging_size())
    head_ = staging_->Rewind(head_);
}

Status OpLog::BeginCommit(CommitKind kind, CommitRange* range) {
  MutexLock lock(mutex_);
  *range = {.from = committed_};
  if (kind == CommitKind::kQuick && head_ - committed_ > kMaxQuickCommit) {
    kind = CommitKind::kFull;
  }
  if (kind != CommitKind::kPartial) RewindStaging();
  range->to = kind == CommitKind::kPartial ? PartialCommitEnd() : head_;
  if (kind == CommitKind::kCheckpoint) range->catalog = catalog_;
  if (kind != CommitKind::kQuick) {
    if (catalog_.groups().has_obsolete())
      deletions_.Add(head_, catalog_.groups().TakeObsolete());
    for (const Unstored& unstored : unstored_) {
      if (unstored.sealed_at > range->to) break;
      range->groups.push_back(unstored.group.key.id);
    }
    if (head_ - range->to < budget_.staging_size() / 4)
      oldest_uncommitted_ = Clock::now();
  }
  for (size_t i = 0; i < range->groups.size(); ++i) {
    while (failure_.ok() && !unstored_[i].written) group_written_.Wait(mutex_);
  }
  return failure_;
}

std::string OpLog::OpsOf(const CommitRange& range, uint32_t epoch) const {
  const Staging* staging = nullptr;
  {
    MutexLock lock(mutex_);
    staging = staging_.get();
  }
  std::vector<GroupId> stored = range.groups;
  std::ranges::sort(stored);
  // No lock is needed, as this part of the ring does not change until it has
  // been committed.
  std::string ops;
  for (Lsn lsn = range.from; lsn < range.to;) {
    const std::string_view op = staging->Next(&lsn);
    Decoder in(op);
    if (in.Fixed<uint8_t>() != Op::kAppend ||
        !std::ranges::binary_search(stored, in.Varint())) {
      ops.append(op);
    }
  }
  for (const GroupId id : range.groups)
    Op{Op::kStored, {id, epoch}}.AppendTo(&ops);
  return ops;
}

void OpLog::MarkCommitted(const CommitRange& range, uint32_t epoch) {
  MutexLock lock(mutex_);
  for (const GroupId id : range.groups) {
    catalog_.groups().MarkStored(id, epoch);
    unstored_footprint_ -= codec_.Footprint(unstored_.front().group, 0);
    unstored_.pop_front();
    --taken_to_write_;
  }
  committed_ = range.to;
  room_made_.SignalAll();
  // A quick commit does not wait for groups, so a released group may still be
  // being written. It must not be deleted before those writes are done.
  const Lsn settled =
      unstored_.empty() ? committed_
                        : std::min(committed_, unstored_.front().sealed_at - 1);
  if (deletions_.MarkDurable(settled)) deletions_changed_.SignalAll();
}

std::vector<Group> OpLog::TakeGroupsToDelete() {
  constexpr std::chrono::microseconds kPause{200};
  MutexLock lock(mutex_);
  while (failure_.ok()) {
    std::vector<Group> groups = deletions_.Take(kGroupsPerDeletion);
    if (!groups.empty()) return groups;
    // A reader gives no signal when it drops its pin.
    deletions_changed_.Wait(
        mutex_, deletions_.has_durable() ? Clock::now() + kPause : kNoDeadline);
  }
  return {};
}

void OpLog::MarkDeleted(std::span<const Group> deleted) {
  MutexLock lock(mutex_);
  for (const Group& group : deleted) catalog_.groups().Refund(group);
  deleted_ += deleted.size();
  deletions_changed_.SignalAll();
}

Status OpLog::AwaitDeletions() {
  MutexLock lock(mutex_);
  const uint64_t wanted = deletions_.durable_groups();
  while (failure_.ok() && deleted_ < wanted) deletions_changed_.Wait(mutex_);
  return failure_;
}

void OpLog::Fail(const Status& status) {
  MutexLock lock(mutex_);
  if (failure_.ok()) failure_ = status;
  room_made_.SignalAll();
  group_written_.SignalAll();
  deletions_changed_.SignalAll();
}

void OpLog::Stop() {
  Fail(Status::ShutdownInProgress("the array is closed"));
  MutexLock lock(mutex_);
  stopping_ = true;
  group_sealed_.SignalAll();
  task_arose_.SignalAll();
}

}  // namespace kvraid
