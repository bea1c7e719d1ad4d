#include "kvraid/members/membership.h"

#include <algorithm>
#include <utility>

namespace kvraid {

namespace {

DeviceLimits LimitsOf(const Roster& roster) {
  DeviceLimits limits = roster.label.limits;
  for (const Sighting& member : roster.members) {
    if (!member.device) continue;
    limits.preferred_value_size =
        std::max(limits.preferred_value_size,
                 member.device->limits().preferred_value_size);
  }
  return limits;
}

}  // namespace

Membership::Membership(Roster roster, const ArrayOptions& options,
                       LabelHook before_labels)
    : array_id_(roster.label.array_id),
      geometry_(roster.label.geometry),
      slots_(roster.label.slots),
      limits_(LimitsOf(roster)),
      options_(options),
      before_labels_(std::move(before_labels)),
      fence_(std::move(roster.fence)),
      label_(std::move(roster.label)) {
  MutexLock lock(mutex_);
  for (size_t i = 0; i < roster.members.size(); ++i) {
    const Sighting& found = roster.members[i];
    Place& place = places_.emplace_back();
    place.path = found.path;
    place.present = found.device != nullptr;
    const MemberState state = label_.members[i].state;
    if (state == MemberState::kVacant) continue;
    if (!place.present) {
      place.problem = MessageOf(found.problem);
    } else if (state == MemberState::kFaulted) {
      place.problem = found.path + ": was faulted";
    } else {
      place.member = std::make_shared<Member>(
          found.device, found.label_copy ^ 1, found.label.has_value());
      Fence(*found.device);
      label_.members[i].Describe(*found.device);
      if (state == MemberState::kStale) {
        place.problem = found.path + ": missed writes";
      }
    }
    labels_disagree_ |= state == MemberState::kInSync && found.label &&
                        label_.NewerThan(*found.label);
    if (!place.problem.empty()) events_.Add("degraded: " + place.problem);
  }
  for (const Sighting& stranger : roster.strangers) {
    strangers_.push_back(MessageOf(stranger.problem));
  }
  CheckForFailure();
}

std::shared_ptr<Member> Membership::At(int index) const {
  MutexLock lock(mutex_);
  return index < std::ssize(places_) ? places_[index].member : nullptr;
}

std::shared_ptr<Member> Membership::Find(uint64_t id, int* index) const {
  MutexLock lock(mutex_);
  *index = label_.IndexOf(id);
  return *index >= 0 ? places_[*index].member : nullptr;
}

std::vector<std::shared_ptr<Device>> Membership::Devices() const {
  MutexLock lock(mutex_);
  std::vector<std::shared_ptr<Device>> devices;
  for (const Place& place : places_) {
    if (place.member) devices.push_back(place.member->device());
  }
  return devices;
}

Quorum Membership::CurrentQuorum() const {
  MutexLock lock(mutex_);
  Quorum quorum{
      .needed = static_cast<size_t>(label_.FilledSlots() - geometry_.parity)};
  for (int index = 0; index < std::ssize(places_); ++index) {
    if (!places_[index].member) continue;
    quorum.devices.push_back(places_[index].member->device());
    if (index >= slots_) quorum.spares.insert(quorum.devices.back().get());
  }
  return quorum;
}

std::vector<MemberReport> Membership::Report() const {
  MutexLock lock(mutex_);
  std::vector<MemberReport> reports;
  for (size_t i = 0; i < places_.size(); ++i) {
    const Place& place = places_[i];
    MemberReport& report = reports.emplace_back();
    report = {label_.members[i].id, place.path,    label_.members[i].state,
              place.present,        place.problem, place.errors};
    report.capacity = label_.members[i].capacity;
    report.intent = label_.members[i].intent;
    if (!place.member) continue;
    report.errors = place.errors + place.member->errors();
    report.counters = place.member->device()->counters();
  }
  return reports;
}

void Membership::AddErrors(uint64_t id, const ErrorCounts& errors) {
  MutexLock lock(mutex_);
  if (const int index = label_.IndexOf(id); index >= 0)
    places_[index].errors = places_[index].errors + errors;
}

std::vector<std::string> Membership::Strangers() const {
  MutexLock lock(mutex_);
  return strangers_;
}

void Membership::ForgetStrangers() {
  MutexLock lock(mutex_);
  strangers_.clear();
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
  if (index >= std::ssize(places_)) return;
  Place& place = places_[index];
  if (place.member.get() != &member) return;
  place.errors = place.errors + member.errors();
  place.member.reset();
  place.problem = place.path + ": " + MessageOf(reason);
  events_.Add("device faulted: " + place.problem);
  SetState(index, MemberState::kFaulted);
  CheckForFailure();
}

void Membership::Seat(int index, uint64_t id, Sighting sighting,
                      MemberState state) {
  MutexLock lock(mutex_);
  events_.Add(sighting.path + (id == label_.members[index].id
                                   ? " is taken back"
                                   : " takes the place of " + NameOf(index)));
  const ErrorCounts errors =
      id == label_.members[index].id ? places_[index].errors : ErrorCounts();
  label_.members[index].id = id;
  label_.members[index].Describe(*sighting.device);
  SetState(index, state);
  places_[index] = PlaceFor(std::move(sighting));
  places_[index].errors = errors;
}

void Membership::SeatSpare(int slot, int spare) {
  MutexLock lock(mutex_);
  events_.Add("the spare " + NameOf(spare) + " takes the place of " +
              NameOf(slot));
  SetState(slot, MemberState::kRebuilding);
  MemberRecord record = label_.members[spare];
  record.state = MemberState::kRebuilding;
  record.since = label_.members[slot].since;
  record.intent = MemberIntent::kNone;
  label_.members[slot] = record;
  places_[slot] = std::move(places_[spare]);
  Erase(spare);
}

void Membership::MarkInSync(int index, const Member& member) {
  MutexLock lock(mutex_);
  if (places_[index].member.get() != &member) return;
  SetState(index, MemberState::kInSync);
  places_[index].problem.clear();
  events_.Add(NameOf(index) + " is up to date");
}

void Membership::AddSpare(uint64_t id, Sighting sighting, MemberIntent intent) {
  MutexLock lock(mutex_);
  events_.Add(sighting.path + (intent == MemberIntent::kJoin
                                   ? " is being added"
                                   : " is added as a spare"));
  label_.members.push_back(
      {.id = id, .state = MemberState::kSpare, .intent = intent});
  label_.members.back().Describe(*sighting.device);
  places_.push_back(PlaceFor(std::move(sighting)));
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
  if (!places_[index].member) return;
  MemberRecord record = label_.members[index];
  record.state =
      MemberState::kInSync;  // It has missed nothing, having nothing.
  record.intent = MemberIntent::kNone;
  Place place = std::move(places_[index]);
  Erase(index);
  int slot = 0;
  while (slot < slots_ && label_.members[slot].state != MemberState::kVacant)
    ++slot;
  if (slot == slots_) {
    label_.members.emplace(label_.members.begin() + slot);
    places_.emplace(places_.begin() + slot);
    label_.slots = ++slots_;
  }
  label_.members[slot] = record;
  places_[slot] = std::move(place);
  events_.Add(NameOf(slot) + " has joined the array");
}

void Membership::Dismiss(int index) {
  MutexLock lock(mutex_);
  events_.Add(NameOf(index) + " is removed");
  if (index >= slots_) return Erase(index);
  label_.members[index] = {.state = MemberState::kVacant};
  places_[index] = {};
  label_outdated_ = true;
}

bool Membership::NoteGrowth() {
  MutexLock lock(mutex_);
  bool grown = false;
  for (int index = 0; index < std::ssize(places_); ++index) {
    if (!places_[index].member) continue;
    MemberRecord& record = label_.members[index];
    const uint64_t capacity = record.capacity;
    record.Describe(*places_[index].member->device());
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
      if (!places_[slot].member &&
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

void Membership::Settle(uint64_t generation) {
  MutexLock lock(mutex_);
  label_.settled_generation = generation;
}

Membership::Place Membership::PlaceFor(Sighting sighting) const {
  Fence(*sighting.device);
  return {.path = sighting.path,
          .member = std::make_shared<Member>(std::move(sighting.device),
                                             sighting.label_copy ^ 1,
                                             sighting.label.has_value()),
          .present = true};
}

bool Membership::IsLacking(int slot) const {
  const MemberState state = label_.members[slot].state;
  return state != MemberState::kVacant &&
         !(places_[slot].member && state == MemberState::kInSync);
}

void Membership::Erase(int index) {
  places_.erase(places_.begin() + index);
  label_.members.erase(label_.members.begin() + index);
  label_outdated_ = true;
}

std::string Membership::NameOf(int index) const {
  const std::string& path = places_[index].path;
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
    const std::string& problem = places_[slot].problem;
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
