#include "kvraid/repair/balancer.h"

#include <algorithm>

#include "devices/base/shortage.h"
#include "kvraid/members/member_batch.h"

namespace kvraid {
namespace {

constexpr uint64_t kBytesPerStep = 16 << 20;
constexpr size_t kMovesPerStep = 256;
// The most groups that Plan() examines at once, since writers wait for the op
// log's mutex meanwhile.
constexpr int kGroupsPerLook = 1024;
// Both copies of a step's chunks take space. So on a small array, a step is
// limited to the capacity of one position of a group divided by this.
constexpr uint64_t kStepsPerPosition = 64;

}  // namespace

Status Balancer::Step(uint64_t* moved) {
  *moved = 0;
  KVRAID_RETURN_IF_ERROR(committer_.Activate());
  MutexLock lock(mutex_);
  const SlotSet targets = Targets();
  const GroupId start = cursor_;
  // Go on until something has moved, or every group has been examined once.
  for (int laps = 0; laps == 0 || (laps == 1 && cursor_ < start);) {
    GroupPin pin;
    std::vector<Move> moves = Plan(targets, &pin);
    if (cursor_ == 0) ++laps;
    if (moves.empty()) continue;
    const Status copied =
        CatchShortage("moving chunks", [&] { return Copy(moves); });
    pin.reset();
    KVRAID_RETURN_IF_ERROR(End(moves, moved));
    if (!copied.ok() || *moved > 0) return copied;
  }
  MutexLock exhausted(exhausted_mutex_);
  MutexLock reading(op_log_.mutex());
  exhausted_in_ = {op_log_.budget().capacities(), targets,
                   op_log_.catalog().groups().total_used()};
  return op_log_.failure();
}

bool Balancer::IsExhausted() const {
  const SlotSet targets = Targets();
  MutexLock exhausted(exhausted_mutex_);
  if (!exhausted_in_ || exhausted_in_->targets != targets) return false;
  MutexLock reading(op_log_.mutex());
  const uint64_t used = op_log_.catalog().groups().total_used();
  const auto [less, more] = std::minmax(used, exhausted_in_->used);
  return exhausted_in_->capacities == op_log_.budget().capacities() &&
         more - less <= more / kStepsPerPosition;
}

SlotSet Balancer::Targets() const {
  const std::vector<MemberReport> members = store_.membership().Report();
  SlotSet targets;
  for (size_t slot = 0; slot < members.size(); ++slot)
    targets[slot] = members[slot].whole();
  return targets;
}

std::vector<Balancer::Move> Balancer::Plan(const SlotSet& targets,
                                           GroupPin* pin) {
  MutexLock lock(op_log_.mutex());
  *pin = op_log_.PinForReading();
  const GroupTable& groups = op_log_.catalog().groups();
  const uint64_t most_bytes =
      std::min(kBytesPerStep, op_log_.budget().capacity() / kStepsPerPosition);
  std::vector<uint64_t> used = groups.used();  // As it will be after the moves.
  const SlotSpace space =
      op_log_.Space().With(op_log_.budget().capacities(), used);

  std::vector<Move> moves;
  uint64_t bytes = 0;
  auto entry = groups.entries().LowerBound(cursor_);
  for (int looked = 0;
       entry != groups.entries().end() && looked < kGroupsPerLook &&
       bytes <= most_bytes && moves.size() < kMovesPerStep;
       ++looked, ++entry) {
    if (entry->second.stage != GroupTable::Stage::kStored) continue;
    const Group group = *groups.Sealed(entry->first);
    const std::optional<SlotSpace::Move> move = space.BestMove(group, targets);
    if (!move) continue;
    const uint64_t footprint = store_.codec().Footprint(group, move->position);
    used[group.placement.SlotOf(move->position)] -= footprint;
    used[move->slot] += footprint;
    bytes += footprint;
    moves.push_back(
        {group, move->position, group.ChunkOn(move->position, move->slot)});
  }
  cursor_ = entry == groups.entries().end() ? 0 : entry->first;
  for (const Move& move : moves) op_log_.BeginChunkMove(move.copy);
  return moves;
}

Status Balancer::Copy(std::span<Move> moves) const {
  const std::vector<std::optional<Buffer>> chunks = Fetch(moves);
  std::vector<GroupImage> images;
  for (size_t i = 0; i < moves.size(); ++i) {
    const Group& copy = moves[i].copy;
    images.push_back({copy.key, copy.placement});
    images.back().chunks[moves[i].position] = chunks[i].value_or(Buffer());
  }
  KVRAID_RETURN_IF_ERROR(store_.Write(images));
  KVRAID_RETURN_IF_ERROR(FlushMembers(store_.membership()));
  // A slot that is still whole has its copies. A member that fails a write is
  // faulted, and is whole again only after a sweep for orphans, which waits for
  // this step.
  const SlotSet whole = Targets();
  for (size_t i = 0; i < moves.size(); ++i) {
    Move& move = moves[i];
    move.written =
        chunks[i] && whole[move.copy.placement.SlotOf(move.position)];
  }
  return Status::OK();
}

std::vector<std::optional<Buffer>> Balancer::Fetch(
    std::span<const Move> moves) const {
  MemberBatch batch(store_.membership());
  std::vector<const Command*> answers;
  answers.reserve(moves.size());
  for (const Move& move : moves) {
    answers.push_back(
        batch.Add(move.group.placement.SlotOf(move.position),
                  {.op = Request::Op::kRetrieve,
                   .key = move.group.key.ChunkKey(move.position)}));
  }
  // If the array has failed, writing the copies reports that.
  batch.Wait().PermitUncheckedError();

  std::vector<std::optional<Buffer>> chunks(moves.size());
  for (size_t i = 0; i < moves.size(); ++i) {
    const Move& move = moves[i];
    const Command* answer = answers[i];
    if (answer != nullptr &&
        store_.codec().IsIntact(move.group.key, move.position, *answer)) {
      chunks[i] = answer->result;
      continue;
    }
    GroupRead read = GroupRead::Of(move.group);
    read.skip.set(move.position);
    store_.Read({&read, 1});
    if (read.status.ok()) {
      chunks[i] = store_.Reencode(read, read.skip).chunks[move.position];
    } else if (read.status.IsCorruption() && answer != nullptr) {
      chunks[i] = Buffer();
    }
  }
  return chunks;
}

Status Balancer::End(std::span<const Move> moves, uint64_t* moved) {
  {
    MutexLock lock(op_log_.mutex());
    for (const Move& move : moves) {
      KVRAID_RETURN_IF_ERROR(op_log_.AwaitLogSpace());
      if (op_log_.EndChunkMove(move.copy, move.position, move.written))
        *moved += store_.codec().Footprint(move.copy);
    }
  }
  // Wait for the deletions, since a later step may write the same key to the
  // same slot again.
  return committer_.Settle();
}

}  // namespace kvraid
