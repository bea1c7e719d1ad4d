#include "kvraid/members/discovery.h"

#include <algorithm>
#include <map>

#include "devices/base/mutex.h"
#include "devices/base/shortage.h"
#include "devices/base/thread.h"
#include "devices/batch.h"

namespace kvraid {
namespace {

// Opens the device at `path`, and reads both copies of its label.
ProbedDevice ProbeDevice(const std::string& path, const DeviceSource& source) {
  ProbedDevice probed{.path = path};
  probed.problem = source.open(path, &probed.device);
  if (!probed.problem.ok()) return probed;
  probed.problem = Status::NotFound(path, "has no KVRAID label");
  for (int copy = 0; copy < std::ssize(kLabelKeys); ++copy) {
    Batch batch;
    const Command& read =
        batch.Retrieve(probed.device, std::string(kLabelKeys[copy]));
    Status status = batch.Run();
    Label label;
    if (status.ok()) status = Label::Decode(read.result.view(), &label);
    if (status.IsNotSupported() || status.IsTryAgain()) {
      return {.path = path, .problem = WithContext(path, status)};
    }
    if (!status.ok()) {
      if (!status.IsNotFound()) probed.problem = WithContext(path, status);
    } else if (!probed.label || label.NewerThan(*probed.label)) {
      probed.label = std::move(label);
      probed.label_copy = copy;
    }
  }
  if (probed.label) probed.problem = Status::OK();
  return probed;
}

// Shared with the probing threads, which may outlive ProbeDevices().
struct Findings {
  Mutex mutex;
  CondVar added;
  std::map<size_t, ProbedDevice> by_index GUARDED_BY(mutex);
};

uint64_t CommonestArray(const std::vector<ProbedDevice>& probed_devices) {
  std::map<uint64_t, int> votes;
  uint64_t commonest = 0;
  for (const ProbedDevice& probed : probed_devices) {
    if (probed.label && ++votes[probed.label->array_id] > votes[commonest]) {
      commonest = probed.label->array_id;
    }
  }
  return commonest;
}

bool InSync(const Label& label, uint64_t member_id) {
  const int index = label.IndexOf(member_id);
  return index >= 0 && label.members[index].state == MemberState::kInSync;
}

// Gives each missing member the unused path that should have held it: the one
// that is listed with its id, or failing that any path where no label was
// found.
void ExplainAbsences(const std::vector<ListedDevice>& listed,
                     FoundMembers* found_members) {
  std::vector<ProbedDevice>& unused_paths = found_members->unused_paths;
  for (const bool by_id : {true, false}) {
    for (size_t i = 0; i < found_members->members.size(); ++i) {
      ProbedDevice& member = found_members->members[i];
      if (!member.path.empty() ||
          found_members->label.members[i].state == MemberState::kVacant)
        continue;
      const auto found =
          std::ranges::find_if(unused_paths, [&](const auto& seen) {
            const ListedDevice expected{found_members->label.members[i].id,
                                        seen.path};
            return by_id ? std::ranges::count(listed, expected) > 0
                         : !seen.label;
          });
      if (found == unused_paths.end()) {
        member.problem = Unlisted(i);
        continue;
      }
      member = std::move(*found);
      unused_paths.erase(found);
      // The path was listed for another member, so the match is only a guess.
      if (!by_id &&
          std::ranges::count(listed, ListedDevice{0, member.path}) == 0)
        member.problem = Status::NotFound(MessageOf(member.problem) + "; " +
                                          MessageOf(Unlisted(i)));
    }
  }
}

}  // namespace

std::vector<ProbedDevice> ProbeDevices(const std::vector<std::string>& paths,
                                       const DeviceSource& source,
                                       std::chrono::milliseconds timeout) {
  const auto findings = std::make_shared<Findings>();
  const Deadline start = Clock::now();
  for (size_t i = 0; i < paths.size(); ++i) {
    StartThread("kvraid-survey", [findings, i, path = paths[i], source] {
      ProbedDevice probed;
      const Status looked = CatchShortage(path, [&] {
        probed = ProbeDevice(path, source);
        return Status::OK();
      });
      if (!looked.ok()) probed.problem = looked;
      MutexLock lock(findings->mutex);
      findings->by_index[i] = std::move(probed);
      findings->added.Signal();
    }).detach();
  }

  // Opening takes time in proportion to what a device holds. So the timeout
  // starts only when half have answered, and is extended by the time that they
  // took.
  MutexLock lock(findings->mutex);
  std::map<size_t, ProbedDevice>& found = findings->by_index;
  while (found.size() < (paths.size() + 1) / 2) {
    findings->added.Wait(findings->mutex);
  }
  const Deadline deadline = Clock::now() + (Clock::now() - start) + timeout;
  while (found.size() < paths.size() &&
         findings->added.Wait(findings->mutex, deadline)) {
  }
  std::vector<ProbedDevice> probed_devices;
  probed_devices.reserve(paths.size());
  for (size_t i = 0; i < paths.size(); ++i) {
    probed_devices.push_back(
        found.contains(i)
            ? std::move(found[i])
            : ProbedDevice{.path = paths[i],
                           .problem = Status::TimedOut(paths[i], "no answer")});
  }
  return probed_devices;
}

Status Unlisted(size_t index) {
  return Status::NotFound("device " + std::to_string(index) +
                          " is not in the device list, which `kvraid assemble` "
                          "brings up to date");
}

Quorum QuorumOf(const Label& label,
                const std::function<std::shared_ptr<Device>(int)>& device_at) {
  Quorum quorum{.needed = static_cast<size_t>(label.FilledSlots() -
                                              label.geometry.parity)};
  for (int index = 0; index < std::ssize(label.members); ++index) {
    const std::shared_ptr<Device> device = device_at(index);
    if (!device) continue;
    quorum.devices.push_back(device);
    if (index >= label.slots) quorum.spares.insert(device.get());
  }
  return quorum;
}

Quorum FoundMembers::AsQuorum() const {
  return QuorumOf(label, [this](int index) { return members[index].device; });
}

Status Identify(const Label& label, const ProbedDevice& probed, int* index) {
  if (!probed.device) return probed.problem;
  if (!probed.label) {
    const uint64_t serial = probed.device->serial();
    const auto found =
        std::ranges::find(label.members, serial, &MemberRecord::serial);
    *index = static_cast<int>(found - label.members.begin());
    return serial != 0 && found != label.members.end() ? Status::OK()
                                                       : probed.problem;
  }
  if (probed.label->array_id != label.array_id) {
    return Status::InvalidArgument(probed.path,
                                   "foreign: it belongs to another array");
  }
  *index = label.IndexOf(probed.label->member_id);
  if (*index >= 0) return Status::OK();
  return Status::InvalidArgument(probed.path,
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

Status FindMembers(uint64_t array_id, const std::vector<ListedDevice>& listed,
                   const DeviceSource& source,
                   std::chrono::milliseconds timeout,
                   FoundMembers* found_members) {
  std::vector<std::string> paths;
  std::vector<ProbedDevice> duplicates;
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
  std::vector<ProbedDevice> probed_devices =
      ProbeDevices(paths, source, timeout);
  if (array_id == 0) array_id = CommonestArray(probed_devices);

  const ProbedDevice* newest = nullptr;
  std::string problems;
  for (const ProbedDevice& probed : probed_devices) {
    // These errors do not mean that the device is bad, so the array must not
    // open without it and leave it stale.
    if (probed.problem.IsBusy() || probed.problem.IsNotSupported() ||
        probed.problem.IsTryAgain()) {
      return probed.problem;
    }
    if (!probed.label || probed.label->array_id != array_id) {
      problems += "; " + (probed.label ? probed.path + ": foreign"
                                       : MessageOf(probed.problem));
    } else if (newest == nullptr || probed.label->NewerThan(*newest->label)) {
      newest = &probed;
    }
  }
  if (newest == nullptr) {
    found_members->members = std::move(probed_devices);
    return Status::NotFound("no device of the array was found" + problems);
  }
  Label& label = found_members->label = *newest->label;
  const std::string newest_path = newest->path;

  found_members->members.resize(label.members.size());
  for (ProbedDevice& probed : probed_devices) {
    int index = 0;
    probed.problem = Identify(label, probed, &index);
    if (!probed.problem.ok()) {
      probed.device.reset();
      found_members->unused_paths.push_back(std::move(probed));
      continue;
    }
    if (found_members->members[index].device) {
      return Status::InvalidArgument(
          found_members->members[index].path + " and " + probed.path +
          " are clones of one member; assemble the array without one of them");
    }
    if (probed.label && Diverged(label, *probed.label)) {
      return Status::InvalidArgument(
          probed.path + " and " + newest_path +
          " have diverged: each was written while the other was away; "
          "assemble the array from the side to keep, then replace the other");
    }
    found_members->members[index] = std::move(probed);
  }

  for (size_t i = 0; i < label.members.size(); ++i) {
    const ProbedDevice& member = found_members->members[i];
    if (!member.device) continue;
    if (member.label) {
      label.generation = std::max(label.generation, member.label->generation);
    }
    // Every member in sync was given the settled generation. A member with an
    // older label, or with none, has been rolled back or damaged.
    if (label.members[i].state == MemberState::kInSync &&
        (!member.label ||
         member.label->generation < label.settled_generation)) {
      label.members[i].state = MemberState::kStale;
      label.members[i].since = label.settled_generation;
    }
  }
  ExplainAbsences(listed, found_members);
  found_members->unused_paths.insert(found_members->unused_paths.end(),
                                     duplicates.begin(), duplicates.end());
  return Status::OK();
}

}  // namespace kvraid
