// Works out which of the devices at a list of paths are which members of an
// array. What is on the devices decides, and neither the paths nor their order.
// Nothing here writes to a device.

#ifndef KVRAID_KVRAID_MEMBERS_DISCOVERY_H_
#define KVRAID_KVRAID_MEMBERS_DISCOVERY_H_

#include <chrono>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "kvraid/members/claim.h"
#include "kvraid/members/device_source.h"
#include "kvraid/members/label.h"

namespace kvraid {

// The path at which a member was last seen. FindMembers() uses the id only to
// tell which path a missing member should have been at. It is 0 if it is
// unknown.
struct ListedDevice {
  uint64_t member_id = 0;
  std::string path;

  bool operator==(const ListedDevice&) const = default;
};

// What was found at a path.
struct ProbedDevice {
  std::string path;
  std::shared_ptr<Device> device;  // Null if it cannot be opened.
  std::optional<Label> label;      // The newer of its valid copies.
  int label_copy = 0;              // That copy's index in kLabelKeys.
  Status problem;                  // Why the device cannot be used.
};

// Opens the paths and reads their labels, in parallel, and returns a result for
// each, in order. Once half have answered, the rest get as long again plus
// `timeout`, and are then reported as TimedOut.
std::vector<ProbedDevice> ProbeDevices(const std::vector<std::string>& paths,
                                       const DeviceSource& source,
                                       std::chrono::milliseconds timeout);

// Returns the available devices of the array that `label` describes, and how
// many of them the array needs. `device_at` returns the device of the member at
// an index, or null if that member has none.
Quorum QuorumOf(const Label& label,
                const std::function<std::shared_ptr<Device>(int)>& device_at);

// The result of FindMembers().
struct FoundMembers {
  // Returns the devices that were found, and how many the array needs.
  Quorum AsQuorum() const;

  // The newest label, with members that were rolled back marked stale.
  Label label;
  // One entry for each of the label's members. That of a missing member has no
  // device, and its `problem` says why.
  std::vector<ProbedDevice> members;
  // Listed paths that hold no member, and that no missing member accounts for.
  std::vector<ProbedDevice> unused_paths;
  // The lease's fence, which the caller sets if it has taken a lease.
  std::shared_ptr<const WriteFence> fence;
};

// Returns the problem to report for the member `index` if no listed path is
// known to hold it, as when it was added through another host directory.
Status Unlisted(size_t index);

// Finds the `index` of `probed` among the members of `label`, or returns why it
// is not a member. A device that has lost its labels is recognised by its
// serial.
Status Identify(const Label& label, const ProbedDevice& probed, int* index);

// Whether the member with the label `other` was written without any of the
// members that `newest` has in sync, as can happen to the halves of a mirror.
// It must be one of the members of `newest`.
bool Diverged(const Label& newest, const Label& other);

// Probes the `listed` paths, and matches the devices to the members in the
// newest label. An `array_id` of 0 selects the array that most of the devices
// belong to.
//
// Missing members are no error, unless all are missing. Then it returns
// NotFound, with the result for each path in `found_members->members`. It also
// fails if it is unclear which devices to believe, because they are clones or
// have diverged, or if a probe gives Busy, TryAgain or NotSupported.
Status FindMembers(uint64_t array_id, const std::vector<ListedDevice>& listed,
                   const DeviceSource& source,
                   std::chrono::milliseconds timeout,
                   FoundMembers* found_members);

}  // namespace kvraid

#endif  // KVRAID_KVRAID_MEMBERS_DISCOVERY_H_
