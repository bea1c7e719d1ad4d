// The groups that have been released, on their way to being deleted.
//
// This is where the rule "free last" is kept. A group may be deleted from the
// devices only when both of these hold:
//
//   - The op that released it is durable. That op follows the writes that
//     superseded the group's records, so no crash can bring back a state that
//     needs the group.
//   - No read that was planned before the release is still under way. Reads
//     look a group up under the op log's mutex, but go to the devices without
//     it, holding a pin from PinForReading().

#ifndef KVRAID_KVRAID_LOG_DELETION_QUEUE_H_
#define KVRAID_KVRAID_LOG_DELETION_QUEUE_H_

#include <deque>
#include <memory>
#include <vector>

#include "kvraid/groups/group.h"
#include "kvraid/log/op.h"

namespace kvraid {

// Whatever has one of these keeps the groups that it was given for from being
// deleted, or taken for garbage. Destroying it is thread-safe.
using GroupPin = std::shared_ptr<const void>;

// Not thread-safe. The op log's mutex guards it.
class DeletionQueue {
 public:
  // Returns a pin on every group that has not been added yet.
  GroupPin PinForReading() const { return readers_; }

  // Adds groups that were released by ops before `released_by`.
  void Add(Lsn released_by, std::vector<Group> groups);
  // Says that the releases up to `lsn` are durable. Returns true if that is
  // news for any group.
  bool MarkDurable(Lsn lsn);
  // Removes and returns at most `most` groups that may be deleted now. Returns
  // none if the oldest still wait for a commit or for a reader.
  std::vector<Group> Take(size_t most);

  // Whether some group waits for its release to be committed.
  bool awaits_commit() const { return durable_ < releases_.size(); }
  // Whether the release of some group in the queue is durable.
  bool has_durable() const { return durable_ > 0; }
  // The number of groups whose release has become durable since the start.
  uint64_t durable_groups() const { return durable_groups_; }

 private:
  // The reads that began between two calls of Add(). Each keeps the next alive,
  // since a slow read may have planned to use a group that is released later.
  struct Readers {
    ~Readers();
    std::shared_ptr<Readers> next;
  };
  struct Release {
    Lsn released_by = 0;
    std::weak_ptr<Readers> readers;
    std::vector<Group> groups;
  };

  std::deque<Release> releases_;  // In the order of the log.
  size_t durable_ = 0;            // How many of the first releases are durable.
  uint64_t durable_groups_ = 0;
  std::shared_ptr<Readers> readers_ = std::make_shared<Readers>();
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_LOG_DELETION_QUEUE_H_
