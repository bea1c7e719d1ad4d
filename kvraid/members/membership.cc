#include "kvraid/members/membership.h"

#include <algorithm>
#include <utility>

namespace kvraid {

namespace {

// Returns the label's limits, with the largest preferred value size among the
// devices, which the label does not store.
DeviceLimits LimitsOf(const FoundMembers& found_members) {
  DeviceLimits limits = found_members.label.limits;
  for (const ProbedDevice& member : found_members.members) {
    if (!member.device) continue;
    limits.preferred_value_size =
        std::max(limits.preferred_value_size,
                 member.device->limits().preferred_value_size);
  }
  return limits;
}

}  // namespace

Membership::Membership(FoundMembers found_members, const ArrayOptions& options,
                       LabelHook before_labels)
    : array_id_(found_members.label.array_id),
      geometry_(found_members.label.geometry),
      slots_(found_members.label.slots),
      limits_(LimitsOf(found_members)),
      options_(options),
      before_labels_(std::move(before_labels)),
      fence_(std::move(found_members.fence)),
      label_(std::move(found_members.label)) {
  MutexLock lock(mutex_);
  for (size_t i = 0; i < found_members.members.size(); ++i) {
    const ProbedDevice& found = found_members.members[i];
    Entry& entry = entries_.emplace_back();
    entry.path = found.path;
    entry.present = found.device != nullptr;
    const MemberState state = label_.members[i].state;
    if (state == MemberState::kVacant) continue;
    if (!entry.present) {
      entry.problem = MessageOf(found.problem);
    } else if (state == MemberState::kFaulted) {
      entry.problem = found.path + ": was faulted";
    } else {
      entry.member = std::make_shared<Member>(
          found.device, found.label_copy ^ 1, found.label.has_value());
      Fence(*found.device);
      label_.members[i].UpdateFromDevice(*found.device);
      if (state == MemberState::kStale) {
        entry.problem = found.path + ": missed writes";
      }
    }
    labels_disagree_ |= state == MemberState::kInSync && found.label &&
                        label_.NewerThan(*found.label);
    if (!entry.problem.empty()) events_.Add("degraded: " + entry.problem);
  }
  for (const ProbedDevice& unused : found_members.unused_paths) {
    unused_paths_.push_back(MessageOf(unused.problem));
  }
  CheckForFailure();
}

std::shared_ptr<Member> Membership::At(int index) const {
  MutexLock lock(mutex_);
  return index < std::ssize(entries_) ? entries_[index].member : nullptr;
}

std::shared_ptr<Member> Membership::Find(uint64_t id, int* index) const {
  MutexLock lock(mutex_);
  *index = label_.IndexOf(id);
  return *index >= 0 ? entries_[*index].member : nullptr;
}

std::vector<std::shared_ptr<Device>> Membership::Devices() const {
  MutexLock lock(mutex_);
  std::vector<std::shared_ptr<Device>> devices;
  for (const Entry& entry : entries_) {
    if (entry.member) devices.push_back(entry.member->device());
  }
  return devices;
}

Quorum Membership::CurrentQuorum() const {
  MutexLock lock(mutex_);
  return QuorumOf(label_, [this](int index) REQUIRES(mutex_) {
    const std::shared_ptr<Member>& member = entries_[index].member;
    return member ? member->device() : nullptr;
  });
}

std::vector<MemberReport> Membership::Report() const {
  MutexLock lock(mutex_);
  std::vector<MemberReport> reports;
  for (size_t i = 0; i < entries_.size(); ++i) {
    const Entry& entry = entries_[i];
    MemberReport& report = reports.emplace_back();
    report = {label_.members[i].id, entry.path,    label_.members[i].state,
              entry.present,        entry.problem, entry.errors};
    report.capacity = label_.members[i].capacity;
    report.intent = label_.members[i].intent;
    if (!entry.member) continue;
    report.errors = entry.errors + entry.member->errors();
    report.counters = entry.member->device()->counters();
  }
  return reports;
}

void Membership::AddErrors(uint64_t id, const ErrorCounts& errors) {
  MutexLock lock(mutex_);
  if (const int index = label_.IndexOf(id); index >= 0)
    entries_[index].errors = entries_[index].errors + errors;
}

std::vector<std::string> Membership::UnusedPaths() const {
  MutexLock lock(mutex_);
  return unused_paths_;
}

void Membership::ForgetUnusedPaths() {
  MutexLock lock(mutex_);
  unused_paths_.clear();
}

int Membership::Lacking() const {
  MutexLock lock(mutex_);
  int lacking = 0;
  for (int slot = 0; slot < slots_; ++slot) lacking += IsLacking(slot) ? 1 : 0;
  return lacking;
}

Status Membership::Health() const {
  MutexLock lock(mutex_);
  return failure_;
}

void Membership::Fail(const Status& reason) {
  MutexLock lock(mutex_);
  if (!failure_.ok()) return;
  failure_ = reason;
  events_.Add(MessageOf(reason));
}

void Membership::Fence(Device& device) const {
  if (fence_) device.SetFence(fence_);
}

bool Membership::CanSpare(const std::vector<int>& slots) const {
  MutexLock lock(mutex_);
  int lost = 0;
  for (int slot = 0; slot < slots_; ++slot) {
    if (IsLacking(slot) || std::ranges::count(slots, slot) > 0) ++lost;
  }
  return lost <= geometry_.parity;
}

void Membership::Fault(int index, const Member& member, const Status& reason) {
  MutexLock lock(mutex_);
  if (index >= std::ssize(entries_)) return;
  Entry& entry = entries_[index];
  if (entry.member.get() != &member) return;
  entry.errors = entry.errors + member.errors();
  entry.member.reset();
  entry.problem = entry.path + ": " + MessageOf(reason);
  events_.Add("device faulted: " + entry.problem);
  SetState(index, MemberState::kFaulted);
  CheckForFailure();
}

void Membership::Install(int index, uint64_t id, ProbedDevice probed,
                         MemberState state) {
  MutexLock lock(mutex_);
  events_.Add(probed.path + (id == label_.members[index].id
                                 ? " is taken back"
                                 : " takes the place of " + NameOf(index)));
  const ErrorCounts errors =
      id == label_.members[index].id ? entries_[index].errors : ErrorCounts();
  label_.members[index].id = id;
  label_.members[index].UpdateFromDevice(*probed.device);
  SetState(index, state);
  entries_[index] = EntryFor(std::move(probed));
  entries_[index].errors = errors;
}

void Membership::InstallSpare(int slot, int spare) {
  MutexLock lock(mutex_);
  events_.Add("the spare " + NameOf(spare) + " takes the place of " +
              NameOf(slot));
  SetState(slot, MemberState::kRebuilding);
  MemberRecord record = label_.members[spare];
  record.state = MemberState::kRebuilding;
  record.since = label_.members[slot].since;
  record.intent = MemberIntent::kNone;
  label_.members[slot] = record;
  entries_[slot] = std::move(entries_[spare]);
  Erase(spare);
}

void Membership::MarkInSync(int index, const Member& member) {
  MutexLock lock(mutex_);
  if (entries_[index].member.get() != &member) return;
  SetState(index, MemberState::kInSync);
  entries_[index].problem.clear();
  events_.Add(NameOf(index) + " is up to date");
}

void Membership::AddSpare(uint64_t id, ProbedDevice probed,
                          MemberIntent intent) {
  MutexLock lock(mutex_);
  events_.Add(probed.path + (intent == MemberIntent::kJoin
                                 ? " is being added"
                                 : " is added as a spare"));
  label_.members.push_back(
      {.id = id, .state = MemberState::kSpare, .intent = intent});
  label_.members.back().UpdateFromDevice(*probed.device);
  entries_.push_back(EntryFor(std::move(probed)));
  label_outdated_ = true;
}

void Membership::SetIntent(int index, MemberIntent intent) {
  MutexLock lock(mutex_);
  const MemberIntent former =
      std::exchange(label_.members[index].intent, intent);
  if (former == intent) return;
  if (intent == MemberIntent::kLeave)
    events_.Add(NameOf(index) + " is being drained");
  if (former == MemberIntent::kLeave)
    events_.Add(NameOf(index) + " stays after all");
  label_outdated_ = true;
}

void Membership::Promote(int index) {
  MutexLock lock(mutex_);
  if (!entries_[index].member) return;
  MemberRecord record = label_.members[index];
  // No group is on its slot yet, so it has missed no write.
  record.state = MemberState::kInSync;
  record.intent = MemberIntent::kNone;
  Entry entry = std::move(entries_[index]);
  Erase(index);
  int slot = 0;
  while (slot < slots_ && label_.members[slot].state != MemberState::kVacant)
    ++slot;
  if (slot == slots_) {
    label_.members.emplace(label_.members.begin() + slot);
    entries_.emplace(entries_.begin() + slot);
    label_.slots = ++slots_;
  }
  label_.members[slot] = record;
  entries_[slot] = std::move(entry);
  events_.Add(NameOf(slot) + " has joined the array");
}

void Membership::RemoveMember(int index) {
  MutexLock lock(mutex_);
  events_.Add(NameOf(index) + " is removed");
  if (index >= slots_) return Erase(index);
  label_.members[index] = {.state = MemberState::kVacant};
  entries_[index] = {};
  label_outdated_ = true;
}

bool Membership::UpdateSizes() {
  MutexLock lock(mutex_);
  bool grown = false;
  for (int index = 0; index < std::ssize(entries_); ++index) {
    if (!entries_[index].member) continue;
    MemberRecord& record = label_.members[index];
    const uint64_t capacity = record.capacity;
    record.UpdateFromDevice(*entries_[index].member->device());
    if (record.capacity == capacity) continue;
    events_.Add(NameOf(index) + " has been enlarged");
    grown = label_outdated_ = true;
  }
  return grown;
}

Label Membership::label() const {
  MutexLock lock(mutex_);
  return label_;
}

bool Membership::label_outdated() const {
  MutexLock lock(mutex_);
  return label_outdated_;
}

bool Membership::TakeDisagreement() {
  MutexLock lock(mutex_);
  return std::exchange(labels_disagree_, false);
}

Status Membership::NextLabel(uint32_t epoch, JournalRoot root, bool clean,
                             Label* next) {
  {
    MutexLock lock(mutex_);
    KVRAID_RETURN_IF_ERROR(failure_);
    for (int slot = 0; slot < slots_; ++slot) {
      if (!entries_[slot].member &&
          label_.members[slot].state == MemberState::kInSync) {
        SetState(slot, MemberState::kStale);
      }
    }
    label_outdated_ = false;
    ++label_.generation;
    label_.epoch = epoch;
    label_.root = root;
    label_.clean = clean;
    *next = label_;
  }
  if (before_labels_) before_labels_(*next);
  return Status::OK();
}

void Membership::MarkGenerationDurable(uint64_t generation) {
  MutexLock lock(mutex_);
  label_.settled_generation = generation;
}

Membership::Entry Membership::EntryFor(ProbedDevice probed) const {
  Fence(*probed.device);
  return {.path = probed.path,
          .member = std::make_shared<Member>(std::move(probed.device),
                                             probed.label_copy ^ 1,
                                             probed.label.has_value()),
          .present = true};
}

bool Membership::IsLacking(int slot) const {
  const MemberState state = label_.members[slot].state;
  return state != MemberState::kVacant &&
         !(entries_[slot].member && state == MemberState::kInSync);
}

void Membership::Erase(int index) {
  entries_.erase(entries_.begin() + index);
  label_.members.erase(label_.members.begin() + index);
  label_outdated_ = true;
}

std::string Membership::NameOf(int index) const {
  const std::string& path = entries_[index].path;
  return path.empty() ? "device " + std::to_string(index) : path;
}

void Membership::SetState(int index, MemberState state) {
  MemberRecord& record = label_.members[index];
  if (record.state == MemberState::kInSync)
    record.since = label_.generation + 1;
  record.state = state;
  label_outdated_ = true;
}

void Membership::CheckForFailure() {
  if (!failure_.ok()) return;
  int lost = 0;
  std::string names;
  for (int slot = 0; slot < slots_; ++slot) {
    if (!IsLacking(slot)) continue;
    ++lost;
    const std::string& problem = entries_[slot].problem;
    names +=
        "; " + (problem.empty() ? NameOf(slot) + ": not rebuilt" : problem);
  }
  if (lost <= geometry_.parity) return;
  failure_ = Status::IOError("the array has failed: " + std::to_string(lost) +
                             " of its " + std::to_string(label_.FilledSlots()) +
                             " devices are missing or out of date, and it " +
                             "can do without " +
                             std::to_string(geometry_.parity) + names);
  events_.Add(MessageOf(failure_));
}

}  // namespace kvraid
