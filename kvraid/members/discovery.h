// Who is who: from the devices at a list of paths to the array's members. The
// labels alone decide.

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

// Where a member was last seen. The id only names a member that is missing.
struct ListedDevice {
  uint64_t member_id = 0;
  std::string path;

  bool operator==(const ListedDevice&) const = default;
};

// What is at a path.
struct ProbedDevice {
  std::string path;
  std::shared_ptr<Device> device;  // Null if it cannot be opened.
  std::optional<Label> label;      // The newer copy.
  int label_copy = 0;              // Which copy that is.
  Status problem;                  // Why it is of no use.
};

// Looks at the paths in parallel, and gives up on one that takes `patience`
// longer than the others.
std::vector<ProbedDevice> ProbeDevices(const std::vector<std::string>& paths,
                                       const DeviceSource& source,
                                       std::chrono::milliseconds patience);

// Returns the devices at hand of the array that `label` describes, and how many
// of them it needs. `device_at` gives a member's device, or null if it has
// none.
Quorum QuorumOf(const Label& label,
                const std::function<std::shared_ptr<Device>(int)>& device_at);

struct FoundMembers {
  // The devices that were found, and how many the array needs.
  Quorum AsQuorum() const;

  // The newest label, with members that were rolled back marked stale.
  Label label;
  // One for each member. A missing one has no device, and says why.
  std::vector<ProbedDevice> members;
  // Listed paths that hold no member, and that no missing member accounts for.
  std::vector<ProbedDevice> unused_paths;
  std::shared_ptr<const WriteFence> fence;  // Of the lease, if there is one.
};

// The problem of a member that no listed path is known to hold, as when it was
// added through another host directory.
Status Unlisted(size_t index);

// Why `probed` is not a member of the array that `label` describes, or else
// its index.
Status Identify(const Label& label, const ProbedDevice& probed, int* index);

// Whether `other` went on without every member that `newest` trusts, as halves
// of a mirror can.
bool Diverged(const Label& newest, const Label& other);

// Writes nothing. Fails if it is unclear which devices to believe, but not for
// how many are missing. An `array_id` of 0 takes the array that most belong to.
Status FindMembers(uint64_t array_id, const std::vector<ListedDevice>& listed,
                   const DeviceSource& source,
                   std::chrono::milliseconds patience,
                   FoundMembers* found_members);

}  // namespace kvraid

#endif  // KVRAID_KVRAID_MEMBERS_DISCOVERY_H_
