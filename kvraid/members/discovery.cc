#include "kvraid/members/discovery.h"

#include <algorithm>
#include <map>

#include "devices/base/mutex.h"
#include "devices/base/shortage.h"
#include "devices/base/thread.h"
#include "devices/batch.h"

namespace kvraid {
namespace {

Sighting Look(const std::string& path, const DeviceSource& source) {
  Sighting sighting{.path = path};
  sighting.problem = source.open(path, &sighting.device);
  if (!sighting.problem.ok()) return sighting;
  sighting.problem = Status::NotFound(path, "has no KVRAID label");
  for (int copy = 0; copy < std::ssize(kLabelKeys); ++copy) {
    Batch batch;
    const Command& read =
        batch.Retrieve(sighting.device, std::string(kLabelKeys[copy]));
    Status status = batch.Run();
    Label label;
    if (status.ok()) status = Label::Decode(read.result.view(), &label);
    if (status.IsNotSupported() || status.IsTryAgain()) {
      return {.path = path, .problem = WithContext(path, status)};
    }
    if (!status.ok()) {
      if (!status.IsNotFound()) sighting.problem = WithContext(path, status);
    } else if (!sighting.label || label.NewerThan(*sighting.label)) {
      sighting.label = std::move(label);
      sighting.label_copy = copy;
    }
  }
  if (sighting.label) sighting.problem = Status::OK();
  return sighting;
}

// Shared with the threads that look, which may outlive the survey.
struct Findings {
  Mutex mutex;
  CondVar added;
  std::map<size_t, Sighting> by_index GUARDED_BY(mutex);
};

uint64_t CommonestArray(const std::vector<Sighting>& sightings) {
  std::map<uint64_t, int> votes;
  uint64_t commonest = 0;
  for (const Sighting& sighting : sightings) {
    if (sighting.label &&
        ++votes[sighting.label->array_id] > votes[commonest]) {
      commonest = sighting.label->array_id;
    }
  }
  return commonest;
}

bool InSync(const Label& label, uint64_t member_id) {
  const int index = label.IndexOf(member_id);
  return index >= 0 && label.members[index].state == MemberState::kInSync;
}

// Gives each missing member the listed path that should have held it.
void ExplainAbsences(const std::vector<ListedDevice>& listed, Roster* roster) {
  std::vector<Sighting>& strangers = roster->strangers;
  for (const bool by_id : {true, false}) {
    for (size_t i = 0; i < roster->members.size(); ++i) {
      Sighting& member = roster->members[i];
      if (!member.path.empty() ||
          roster->label.members[i].state == MemberState::kVacant)
        continue;
      const auto found = std::ranges::find_if(strangers, [&](const auto& seen) {
        const ListedDevice expected{roster->label.members[i].id, seen.path};
        return by_id ? std::ranges::count(listed, expected) > 0 : !seen.label;
      });
      if (found == strangers.end()) {
        member.problem = Unlisted(i);
        continue;
      }
      member = std::move(*found);
      strangers.erase(found);
      // That path was another member's, so it is only a guess.
      if (!by_id &&
          std::ranges::count(listed, ListedDevice{0, member.path}) == 0)
        member.problem = Status::NotFound(MessageOf(member.problem) + "; " +
                                          MessageOf(Unlisted(i)));
    }
  }
}

}  // namespace

std::vector<Sighting> Survey(const std::vector<std::string>& paths,
                             const DeviceSource& source,
                             std::chrono::milliseconds patience) {
  const auto findings = std::make_shared<Findings>();
  const Deadline start = Clock::now();
  for (size_t i = 0; i < paths.size(); ++i) {
    StartThread("kvraid-survey", [findings, i, path = paths[i], source] {
      Sighting sighting;
      const Status looked = CatchShortage(path, [&] {
        sighting = Look(path, source);
        return Status::OK();
      });
      if (!looked.ok()) sighting.problem = looked;
      MutexLock lock(findings->mutex);
      findings->by_index[i] = std::move(sighting);
      findings->added.Signal();
    }).detach();
  }

  // Opening takes time in proportion to what a device holds, so the clock
  // starts when most have answered, and allows as long again.
  MutexLock lock(findings->mutex);
  std::map<size_t, Sighting>& found = findings->by_index;
  while (found.size() < (paths.size() + 1) / 2) {
    findings->added.Wait(findings->mutex);
  }
  const Deadline deadline = Clock::now() + (Clock::now() - start) + patience;
  while (found.size() < paths.size() &&
         findings->added.Wait(findings->mutex, deadline)) {
  }
  std::vector<Sighting> sightings;
  sightings.reserve(paths.size());
  for (size_t i = 0; i < paths.size(); ++i) {
    sightings.push_back(
        found.contains(i)
            ? std::move(found[i])
            : Sighting{.path = paths[i],
                       .problem = Status::TimedOut(paths[i], "no answer")});
  }
  return sightings;
}

Status Unlisted(size_t index) {
  return Status::NotFound("device " + std::to_string(index) +
                          " is not in the device list, which `kvraid assemble` "
                          "brings up to date");
}

Quorum Roster::AsQuorum() const {
  Quorum quorum{.needed = static_cast<size_t>(label.FilledSlots() -
                                              label.geometry.parity)};
  for (int index = 0; index < std::ssize(members); ++index) {
    if (!members[index].device) continue;
    quorum.devices.push_back(members[index].device);
    if (index >= label.slots) quorum.spares.insert(quorum.devices.back().get());
  }
  return quorum;
}

Status Identify(const Label& label, const Sighting& sighting, int* index) {
  if (!sighting.device) return sighting.problem;
  if (!sighting.label) {
    const uint64_t serial = sighting.device->serial();
    const auto found =
        std::ranges::find(label.members, serial, &MemberRecord::serial);
    *index = static_cast<int>(found - label.members.begin());
    return serial != 0 && found != label.members.end() ? Status::OK()
                                                       : sighting.problem;
  }
  if (sighting.label->array_id != label.array_id) {
    return Status::InvalidArgument(sighting.path,
                                   "foreign: it belongs to another array");
  }
  *index = label.IndexOf(sighting.label->member_id);
  if (*index >= 0) return Status::OK();
  return Status::InvalidArgument(sighting.path,
                                 "retired: it has been replaced or removed");
}

bool Diverged(const Label& newest, const Label& other) {
  const int index = newest.IndexOf(other.member_id);
  return InSync(other, other.member_id) && !InSync(newest, other.member_id) &&
         other.generation >= newest.members[index].since &&
         std::ranges::none_of(newest.members, [&](const MemberRecord& member) {
           return InSync(newest, member.id) && InSync(other, member.id);
         });
}

Status TakeRoster(uint64_t array_id, const std::vector<ListedDevice>& listed,
                  const DeviceSource& source,
                  std::chrono::milliseconds patience, Roster* roster) {
  std::vector<std::string> paths;
  std::vector<Sighting> duplicates;
  std::map<std::string, std::string> path_by_identity;
  for (const ListedDevice& device : listed) {
    const auto [first, added] =
        path_by_identity.emplace(DeviceIdentity(device.path), device.path);
    if (added) {
      paths.push_back(device.path);
    } else {
      duplicates.push_back(
          {.path = device.path,
           .problem = Status::InvalidArgument(
               device.path, "duplicate: the same device as " + first->second)});
    }
  }
  std::vector<Sighting> sightings = Survey(paths, source, patience);
  if (array_id == 0) array_id = CommonestArray(sightings);

  const Sighting* newest = nullptr;
  std::string problems;
  for (const Sighting& sighting : sightings) {
    // These say nothing against the device, so it must not be left behind.
    if (sighting.problem.IsBusy() || sighting.problem.IsNotSupported() ||
        sighting.problem.IsTryAgain()) {
      return sighting.problem;
    }
    if (!sighting.label || sighting.label->array_id != array_id) {
      problems += "; " + (sighting.label ? sighting.path + ": foreign"
                                         : MessageOf(sighting.problem));
    } else if (newest == nullptr || sighting.label->NewerThan(*newest->label)) {
      newest = &sighting;
    }
  }
  if (newest == nullptr) {
    roster->members = std::move(sightings);
    return Status::NotFound("no device of the array was found" + problems);
  }
  Label& label = roster->label = *newest->label;
  const std::string newest_path = newest->path;

  roster->members.resize(label.members.size());
  for (Sighting& sighting : sightings) {
    int index = 0;
    sighting.problem = Identify(label, sighting, &index);
    if (!sighting.problem.ok()) {
      sighting.device.reset();
      roster->strangers.push_back(std::move(sighting));
      continue;
    }
    if (roster->members[index].device) {
      return Status::InvalidArgument(
          roster->members[index].path + " and " + sighting.path +
          " are clones of one member; assemble the array without one of them");
    }
    if (sighting.label && Diverged(label, *sighting.label)) {
      return Status::InvalidArgument(
          sighting.path + " and " + newest_path +
          " have diverged: each was written while the other was away; "
          "assemble the array from the side to keep, then replace the other");
    }
    roster->members[index] = std::move(sighting);
  }

  for (size_t i = 0; i < label.members.size(); ++i) {
    const Sighting& member = roster->members[i];
    if (!member.device) continue;
    if (member.label) {
      label.generation = std::max(label.generation, member.label->generation);
    }
    if (label.members[i].state == MemberState::kInSync &&
        (!member.label ||
         member.label->generation < label.settled_generation)) {
      label.members[i].state = MemberState::kStale;
      label.members[i].since = label.settled_generation;
    }
  }
  ExplainAbsences(listed, roster);
  roster->strangers.insert(roster->strangers.end(), duplicates.begin(),
                           duplicates.end());
  return Status::OK();
}

}  // namespace kvraid
