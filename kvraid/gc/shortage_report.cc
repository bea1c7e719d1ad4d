#include "kvraid/gc/shortage_report.h"

#include <algorithm>

#include "kvraid/settings_text.h"

namespace kvraid {
namespace {

constexpr size_t kMostHoldersNamed = 6;

std::string Describe(const Holder& holder) {
  std::string text = FormatSize(holder.bytes) + " for " + holder.what;
  if (!holder.since) return text;
  const auto age = std::chrono::duration_cast<std::chrono::seconds>(
      Clock::now() - *holder.since);
  return text + ", which is " + std::to_string(age.count()) + " s old";
}

}  // namespace

void ShortageReport::NoteHolders(InodeId store,
                                 const std::vector<Holder>& holders) {
  MutexLock lock(mutex_);
  findings_[store] = {holders};
}

void ShortageReport::NoteFailure(InodeId store, const Status& status) {
  MutexLock lock(mutex_);
  findings_[store].failure = MessageOf(status);
}

Status ShortageReport::Explain(const Ledger& ledger, uint64_t bytes) {
  const uint64_t capacity = ledger.budget().AsData(ledger.budget().capacity());
  if (bytes >= capacity)
    return Status::NoSpace("the array is too small",
                           FormatSize(bytes) + " are wanted, and it holds " +
                               FormatSize(capacity));
  const Catalog catalog = ledger.CopyCatalog();
  std::vector<Holder> holders = {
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
                [](const Holder& holder) { return holder.bytes == 0; });
  std::ranges::stable_sort(holders, std::greater(), &Holder::bytes);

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
  return Status::NoSpace(
      "the array is full",
      text + "delete data, or let go of what holds it, to make room");
}

}  // namespace kvraid
