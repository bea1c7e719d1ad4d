#include "mapping/tree/prepared.h"

namespace kvraid {

PreparedTransactions::Id PreparedTransactions::Add(
    std::string name, std::span<const Edit> edits) {
  Transaction transaction{std::move(name)};
  for (const Edit& edit : edits) {
    if (edit.location) transaction.locations.push_back(*edit.location);
    transaction.tree_bytes += MaxBytesInTree(edit, edit.location.has_value());
  }
  MutexLock lock(mutex_);
  transactions_.emplace(++last_, std::move(transaction));
  return last_;
}

void PreparedTransactions::Remove(Id id) {
  MutexLock lock(mutex_);
  transactions_.erase(id);
}

PreparedTransactions::Id PreparedTransactions::Find(
    std::string_view name) const {
  MutexLock lock(mutex_);
  for (const auto& [id, transaction] : transactions_) {
    if (transaction.name == name) return id;
  }
  return kNone;
}

bool PreparedTransactions::empty() const {
  MutexLock lock(mutex_);
  return transactions_.empty();
}

std::vector<Location> PreparedTransactions::Locations() const {
  MutexLock lock(mutex_);
  std::vector<Location> all;
  for (const auto& [id, transaction] : transactions_)
    all.insert(all.end(), transaction.locations.begin(),
               transaction.locations.end());
  return all;
}

uint64_t PreparedTransactions::TreeBytes() const {
  MutexLock lock(mutex_);
  uint64_t bytes = 0;
  for (const auto& [id, transaction] : transactions_)
    bytes += transaction.tree_bytes;
  return bytes;
}

}  // namespace kvraid
