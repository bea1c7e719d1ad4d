#include "kvraid/members/membership.h"

#include <algorithm>
#include <utility>

namespace kvraid {

Membership::Membership(Roster roster, const ArrayOptions& options,
                       LabelHook before_labels)
    : array_id_(roster.label.array_id),
      geometry_(roster.label.geometry),
      slots_(roster.label.slots),
      limits_(roster.label.limits),
      options_(options),
      before_labels_(std::move(before_labels)),
      label_(std::move(roster.label)) {
  MutexLock lock(mutex_);
  for (size_t i = 0; i < roster.members.size(); ++i) {
    const Sighting& found = roster.members[i];
    Place& place = places_.emplace_back();
    place.path = found.path;
    place.present = found.device != nullptr;
    const MemberState state = label_.members[i].state;
    if (!place.present) {
      place.problem = MessageOf(found.problem);
    } else if (state == MemberState::kFaulted) {
      place.problem = found.path + ": was faulted";
    } else {
      place.member =
          std::make_shared<Member>(found.device, found.label_copy ^ 1);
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

std::vector<MemberReport> Membership::Report() const {
  MutexLock lock(mutex_);
  std::vector<MemberReport> reports;
  for (size_t i = 0; i < places_.size(); ++i) {
    const Place& place = places_[i];
    MemberReport& report = reports.emplace_back();
    report = {label_.members[i].id, place.path,    label_.members[i].state,
              place.present,        place.problem, place.errors};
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

Status Membership::Health() const {
  MutexLock lock(mutex_);
  return failure_;
}

bool Membership::CanSpare(const std::vector<int>& slots) const {
  MutexLock lock(mutex_);
  int lost = 0;
  for (int slot = 0; slot < slots_; ++slot) {
    if (!IsWhole(slot) || std::ranges::count(slots, slot) > 0) ++lost;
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
  label_.members[index].serial = sighting.device->serial();
  label_.members[index].medium_size = sighting.device->limits().medium_size;
  SetState(index, state);
  places_[index] = {.path = sighting.path,
                    .member = std::make_shared<Member>(
                        std::move(sighting.device), sighting.label_copy ^ 1),
                    .present = true,
                    .errors = errors};
}

bool Membership::SeatSpare(int slot) {
  MutexLock lock(mutex_);
  for (int spare = slots_; spare < std::ssize(places_); ++spare) {
    if (!places_[spare].member) continue;
    events_.Add("the spare " + NameOf(spare) + " takes the place of " +
                NameOf(slot));
    label_.members[slot].id = label_.members[spare].id;
    label_.members[slot].serial = label_.members[spare].serial;
    label_.members[slot].medium_size = label_.members[spare].medium_size;
    SetState(slot, MemberState::kRebuilding);
    places_[slot] = std::move(places_[spare]);
    places_.erase(places_.begin() + spare);
    label_.members.erase(label_.members.begin() + spare);
    return true;
  }
  return false;
}

void Membership::MarkInSync(int index, const Member& member) {
  MutexLock lock(mutex_);
  if (places_[index].member.get() != &member) return;
  SetState(index, MemberState::kInSync);
  places_[index].problem.clear();
  events_.Add(NameOf(index) + " is up to date");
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

bool Membership::IsWhole(int slot) const {
  return places_[slot].member &&
         label_.members[slot].state == MemberState::kInSync;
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
    if (IsWhole(slot)) continue;
    ++lost;
    const std::string& problem = places_[slot].problem;
    names +=
        "; " + (problem.empty() ? NameOf(slot) + ": not rebuilt" : problem);
  }
  if (lost <= geometry_.parity) return;
  failure_ = Status::IOError(
      "the array has failed: " + std::to_string(lost) + " of its " +
      std::to_string(slots_) + " devices are missing or out of date, and it " +
      "can do without " + std::to_string(geometry_.parity) + names);
  events_.Add(MessageOf(failure_));
}

}  // namespace kvraid
