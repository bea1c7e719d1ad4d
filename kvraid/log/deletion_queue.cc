#include "kvraid/log/deletion_queue.h"

#include <algorithm>

namespace kvraid {

DeletionQueue::Readers::~Readers() {
  // One at a time, or a long chain would overflow the stack.
  while (next.use_count() == 1) next = std::move(next->next);
}

void DeletionQueue::Add(Lsn released_by, std::vector<Group> groups) {
  releases_.push_back({released_by, readers_, std::move(groups)});
  readers_->next = std::make_shared<Readers>();
  readers_ = readers_->next;
}

bool DeletionQueue::MarkDurable(Lsn lsn) {
  const size_t before = durable_;
  for (; awaits_commit() && releases_[durable_].released_by <= lsn; ++durable_)
    durable_groups_ += releases_[durable_].groups.size();
  return durable_ > before;
}

std::vector<Group> DeletionQueue::Take(size_t most) {
  if (!has_durable() || !releases_.front().readers.expired()) return {};
  std::vector<Group>& groups = releases_.front().groups;
  const auto first = groups.end() - std::min(groups.size(), most);
  std::vector<Group> taken(first, groups.end());
  groups.erase(first, groups.end());
  if (groups.empty()) {
    releases_.pop_front();
    --durable_;
  }
  return taken;
}

}  // namespace kvraid
