#include "kvraid/gc/shortage_report.h"

#include <algorithm>

#include "kvraid/settings/text.h"

namespace kvraid {
namespace {

constexpr size_t kMostHoldersNamed = 6;
// An array is called full if less than 1/kNearlyFull of it is left.
constexpr uint64_t kNearlyFull = 16;

std::string Describe(const SpaceHolder& holder) {
  std::string text = FormatSize(holder.bytes) + " for " + holder.what;
  if (!holder.since) return text;
  const auto age = std::chrono::duration_cast<std::chrono::seconds>(
      Clock::now() - *holder.since);
  return text + ", which is " + std::to_string(age.count()) + " s old";
}

}  // namespace

void ShortageReport::SetHolders(InodeId store,
                                const std::vector<SpaceHolder>& holders) {
  MutexLock lock(mutex_);
  findings_[store] = {holders};
}

void ShortageReport::OnFailure(InodeId store, const Status& status) {
  MutexLock lock(mutex_);
  findings_[store].failure = MessageOf(status);
}

Status ShortageReport::Explain(const OpLog& op_log, uint64_t bytes) {
  const uint64_t capacity = op_log.budget().AsData(op_log.budget().capacity());
  if (bytes >= capacity)
    return Status::NoSpace("the write is too large for the array",
                           "it needs about " + FormatSize(bytes) +
                               ", and the whole array holds " +
                               FormatSize(capacity));
  const Catalog catalog = op_log.CopyCatalog();
  std::vector<SpaceHolder> holders = {
      {"tables, logs and other files", {}, catalog.groups().file_bytes()}};
  MutexLock lock(mutex_);
  std::erase_if(findings_, [&](const auto& entry) {
    return !catalog.stores().contains(entry.first);
  });
  for (const auto& [store, findings] : findings_) {
    if (findings.failure.empty()) {
      holders.insert(holders.end(), findings.holders.begin(),
                     findings.holders.end());
    } else {
      holders.push_back({"values whose garbage cannot be collected (" +
                             findings.failure + ")",
                         {},
                         catalog.Find(store)->size});
    }
  }
  std::erase_if(holders,
                [](const SpaceHolder& holder) { return holder.bytes == 0; });
  std::ranges::stable_sort(holders, std::greater(), &SpaceHolder::bytes);

  std::string text;
  uint64_t rest = 0;
  for (size_t i = 0; i < holders.size(); ++i) {
    if (i < kMostHoldersNamed) {
      text += Describe(holders[i]) + "; ";
    } else {
      rest += holders[i].bytes;
    }
  }
  if (rest > 0)
    text += FormatSize(rest) + " for " +
            std::to_string(holders.size() - kMostHoldersNamed) + " others; ";
  // A large write can fail when the array is nowhere near full, and the message
  // then blames its size.
  int64_t room = 0;
  {
    MutexLock reading(op_log.mutex());
    room = std::max<int64_t>(0, op_log.Room(SpacePriority::kNewValues));
  }
  const uint64_t left = op_log.budget().AsData(room);
  return Status::NoSpace(
      left < capacity / kNearlyFull
          ? "the array is full"
          : "the write is too large: it needs about " + FormatSize(bytes) +
                ", and the array has room for " + FormatSize(left),
      text + "delete data, or let go of what holds it, to make room");
}

}  // namespace kvraid
