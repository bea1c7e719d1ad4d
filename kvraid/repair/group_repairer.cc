#include "kvraid/repair/group_repairer.h"

#include <algorithm>
#include <memory>

#include "devices/base/progress.h"
#include "devices/base/shortage.h"
#include "devices/base/thread.h"
#include "kvraid/members/member_batch.h"

namespace kvraid {
namespace {

constexpr int kThreads = 3;
constexpr uint64_t kBytesPerStep = 4 << 20;
constexpr size_t kGroupsPerStep = 128;

// One run of RepairAll(). It hands the groups out to the threads step by step,
// paces the threads, and adds up what they did. Thread-safe.
class Pass {
 public:
  Pass(std::vector<std::pair<GroupId, uint32_t>> groups,
       const LiveOption<uint64_t>& rate, const Progress& progress,
       RepairReport* report)
      : groups_(std::move(groups)),
        rate_(rate),
        progress_(progress),
        report_(report) {
    for (const auto& [id, size] : groups_) total_ += size;
  }

  // Returns the groups of the next step, and sets `bytes` to the size of their
  // data. Returns none when all have been handed out, or the pass has been
  // stopped.
  std::vector<GroupId> Next(uint64_t* bytes) {
    MutexLock lock(mutex_);
    const uint64_t rate = *rate_;
    const uint64_t step_bytes =
        rate > 0 ? std::min(kBytesPerStep, rate / 16 + 1) : kBytesPerStep;
    std::vector<GroupId> ids;
    for (*bytes = 0; status_.ok() && next_ < groups_.size() &&
                     *bytes < step_bytes && ids.size() < kGroupsPerStep;
         ++next_) {
      ids.push_back(groups_[next_].first);
      *bytes += groups_[next_].second;
      report_->cursor = ids.back() + 1;
    }
    return ids;
  }

  // Sleeps for as long as `bytes` take at the `rebuild_rate`. It sleeps in
  // slices, since the rate may be changed, or the pass stopped, meanwhile.
  void Pace(uint64_t bytes) {
    constexpr uint64_t kSlicesPerSecond = 16;
    MutexLock one_at_a_time(pacing_);
    for (uint64_t rate = 0;
         bytes > 0 && (rate = *rate_) > 0 && status().ok();) {
      const uint64_t slice = std::min(bytes, rate / kSlicesPerSecond + 1);
      bytes -= slice;
      std::this_thread::sleep_for(std::chrono::duration<double>(
          static_cast<double>(slice) / static_cast<double>(rate)));
      Finish(0, {}, Status::OK());
    }
  }

  // Records the outcome of a step over `bytes` of groups, and reports progress.
  void Finish(uint64_t bytes, const RepairReport& step, const Status& status) {
    MutexLock lock(mutex_);
    report_->Add(step);
    done_ += bytes;
    if (status_.ok()) status_ = status;
    if (status_.ok() && !progress_(done_, total_)) {
      status_ = Stopped();
    }
  }

  Status status() const {
    MutexLock lock(mutex_);
    return status_;
  }

 private:
  // The id of each group, and the bytes of its data.
  const std::vector<std::pair<GroupId, uint32_t>> groups_;
  const LiveOption<uint64_t>& rate_;
  const Progress& progress_;
  uint64_t total_ = 0;

  Mutex pacing_;
  mutable Mutex mutex_;
  RepairReport* const report_ GUARDED_BY(mutex_);
  size_t next_ GUARDED_BY(mutex_) = 0;
  uint64_t done_ GUARDED_BY(mutex_) = 0;
  Status status_ GUARDED_BY(mutex_);
};

}  // namespace

uint64_t RepairReport::ChunksWritten() const {
  uint64_t chunks = 0;
  for (const OfMember& member : members) chunks += member.chunks_written;
  return chunks;
}

void RepairReport::Add(const RepairReport& other) {
  members.resize(std::max(members.size(), other.members.size()));
  for (size_t i = 0; i < other.members.size(); ++i) {
    members[i].chunks_checked += other.members[i].chunks_checked;
    members[i].chunks_written += other.members[i].chunks_written;
    members[i].bytes_written += other.members[i].bytes_written;
    members[i].metadata_repaired += other.members[i].metadata_repaired;
  }
  lost.insert(lost.end(), other.lost.begin(), other.lost.end());
  unreadable.insert(unreadable.end(), other.unreadable.begin(),
                    other.unreadable.end());
}

Status GroupRepairer::Repair(std::span<const GroupId> ids,
                             const std::vector<int>* slots,
                             RepairReport* report) const {
  Membership& membership = store_.membership();
  GroupPin pin;
  const std::vector<Group> groups = Written(ids, &pin);
  report->members.resize(
      std::max<size_t>(report->members.size(), membership.slots()));
  std::vector<GroupRead> reads;
  if (slots != nullptr) {
    reads = FindGaps(groups, *slots, report);
  } else {
    const Geometry& geometry = membership.geometry();
    for (const Group& group : groups) {
      reads.emplace_back(GroupRead::Of(group)).all = true;
      for (int position = 0; position < geometry.width(); ++position) {
        const int slot = group.placement.SlotOf(position);
        if (group.placement.Has(position) && membership.At(slot)) {
          ++report->members[slot].chunks_checked;
        }
      }
    }
  }
  store_.Read(reads);
  KVRAID_RETURN_IF_ERROR(membership.Health());
  return Rewrite(reads, report);
}

std::vector<Group> GroupRepairer::Written(std::span<const GroupId> ids,
                                          GroupPin* pin) const {
  MutexLock lock(op_log_.mutex());
  *pin = op_log_.PinForReading();
  const GroupTable& table = op_log_.catalog().groups();
  std::vector<Group> groups;
  for (const GroupId id : ids) {
    const std::optional<Group> group = table.Sealed(id);
    if (group && table.BufferOf(id) == nullptr) groups.push_back(*group);
  }
  return groups;
}

std::vector<GroupRead> GroupRepairer::FindGaps(std::span<const Group> groups,
                                               const std::vector<int>& slots,
                                               RepairReport* report) const {
  Membership& membership = store_.membership();
  const GroupCodec& codec = store_.codec();
  // A device with no checksums of its own may hold a chunk that was torn when
  // it dropped out, so there it is not enough that the chunk exists.
  const bool trusted = codec.limits().ranged_reads;
  MemberBatch batch(membership);
  std::vector<std::array<const Command*, kMaxWidth>> answers(groups.size());
  for (size_t i = 0; i < groups.size(); ++i) {
    for (int position = 0; position < codec.geometry().width(); ++position) {
      const int slot = groups[i].placement.SlotOf(position);
      if (std::ranges::count(slots, slot) == 0) {
        continue;
      }
      ++report->members[slot].chunks_checked;
      answers[i][position] = batch.Add(
          slot, {.op = trusted ? Request::Op::kExist : Request::Op::kRetrieve,
                 .key = groups[i].key.ChunkKey(position)});
    }
  }
  batch.Wait().PermitUncheckedError();  // The caller checks the array's health.

  std::vector<GroupRead> reads;
  for (size_t i = 0; i < groups.size(); ++i) {
    Positions gaps;
    for (int position = 0; position < codec.geometry().width(); ++position) {
      const Command* answer = answers[i][position];
      if (answer == nullptr) continue;
      gaps[position] = trusted
                           ? !answer->done() || !answer->status.ok()
                           : !codec.IsIntact(groups[i].key, position, *answer);
    }
    if (gaps.any()) reads.emplace_back(GroupRead::Of(groups[i])).skip = gaps;
  }
  return reads;
}

Status GroupRepairer::Rewrite(std::span<const GroupRead> reads,
                              RepairReport* report) const {
  std::vector<GroupImage> images;
  for (const GroupRead& read : reads) {
    const Positions wanted = read.bad | read.skip;
    if (!read.status.ok()) {
      // A group that has been released meanwhile is no loss.
      if (GroupPin unused; !Written({&read.key.id, 1}, &unused).empty()) {
        (read.awaits_members ? report->unreadable : report->lost)
            .push_back(read.key.id);
      }
      continue;
    }
    if (wanted.none()) continue;
    const GroupImage& image =
        images.emplace_back(store_.Reencode(read, wanted));
    for (int position = 0; position < kMaxWidth; ++position) {
      const Buffer& chunk = image.chunks[position];
      if (chunk.empty()) continue;
      RepairReport::OfMember& member =
          report->members[read.placement.SlotOf(position)];
      ++member.chunks_written;
      member.bytes_written += chunk.size();
    }
  }
  return WriteBack(images);
}

Status GroupRepairer::WriteBack(std::span<const GroupImage> images) const {
  if (!images.empty()) KVRAID_RETURN_IF_ERROR(committer_.RepairJournal());
  return store_.Write(images);
}

Status GroupRepairer::Salvage(std::span<const GroupId> ids,
                              const std::shared_ptr<Device>& former) const {
  const GroupCodec& codec = store_.codec();
  size_t found = 0;
  GroupPin pin;
  for (const Group& group : Written(ids, &pin)) {
    Batch reads;
    std::vector<const Command*> answers(codec.geometry().width());
    for (int position = 0; position < std::ssize(answers); ++position) {
      answers[position] = &reads.Retrieve(former, group.key.ChunkKey(position));
    }
    // The device was replaced for a reason, so a timeout is no error.
    if (!reads.Wait(Clock::now() + *store_.membership().options().io_timeout))
      break;
    GroupImage image{group.key, group.placement};
    for (int position = 0; position < std::ssize(answers); ++position) {
      const Command& answer = *answers[position];
      if (group.placement.Has(position) &&
          codec.IsIntact(group.key, position, answer)) {
        image.chunks[position] = answer.result;
        ++found;
      }
    }
    KVRAID_RETURN_IF_ERROR(WriteBack({&image, 1}));
  }
  if (found > 0)
    store_.membership().events().Add("took " + std::to_string(found) +
                                     " chunks from a device that was replaced");
  return Status::OK();
}

Status GroupRepairer::RepairAll(const std::vector<int>* slots,
                                const Progress& progress,
                                RepairReport* report) const {
  std::vector<std::pair<GroupId, uint32_t>> groups;
  {
    // Groups are taken in the order of their ids, which is roughly their order
    // on the devices.
    const Catalog catalog = op_log_.CopyCatalog();
    for (const auto& [id, entry] : catalog.groups().entries()) {
      if (entry.stage != GroupTable::Stage::kOpen && id >= report->cursor)
        groups.emplace_back(id, entry.shape.size);
    }
  }

  const LiveOption<uint64_t>& rate = store_.membership().options().rebuild_rate;
  Pass pass(std::move(groups), rate, progress, report);
  const auto work = [&] {
    uint64_t bytes = 0;
    for (std::vector<GroupId> ids; !(ids = pass.Next(&bytes)).empty();) {
      RepairReport step;
      const Status status = Repair(ids, slots, &step);
      // The rate counts the bytes written, and in a scrub the data checked too.
      uint64_t owed = slots == nullptr ? bytes : 0;
      for (const auto& member : step.members) owed += member.bytes_written;
      pass.Pace(owed);
      pass.Finish(bytes, step, status);
    }
  };
  {
    std::array<std::thread, kThreads> threads;
    const Status started = CatchShortage("the repair", [&] {
      for (std::thread& thread : threads)
        thread = StartThread("kvraid-rebuild", work);
      return Status::OK();
    });
    if (!threads[0].joinable()) return started;
    for (std::thread& thread : threads) {
      if (thread.joinable()) thread.join();
    }
  }
  return pass.status();
}

}  // namespace kvraid
