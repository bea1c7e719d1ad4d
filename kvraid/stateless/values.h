// Reads and writes whole values, over all the mechanisms. It finds out which
// mechanism a key is stored with, and removes the old objects when a key
// changes to another. It cuts a value that is too large for its mechanism into
// segments, and joins them again.

#ifndef KVRAID_KVRAID_STATELESS_VALUES_H_
#define KVRAID_KVRAID_STATELESS_VALUES_H_

#include <array>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "kvraid/stateless/layout.h"
#include "kvraid/stateless/stripe_finder.h"

namespace kvraid::stateless {

// A store or a delete.
struct Update {
  std::string key;
  std::optional<std::string> value;  // Without one, the key is deleted.
  Mechanism mechanism = Mechanism::kHashing;
};

// The caller holds the locks of the keys, and commits what is staged in the
// transaction.
class Values {
 public:
  Values(DeviceSet& devices, const Config& config);

  size_t max_key_size() const { return max_key_size_; }
  Status CheckKey(std::string_view key) const;
  // Checks an update, and records in the labels what kind of value it will
  // leave on the devices. That gives up the devices that are away, so it first
  // makes sure that the update can do without them. `stripes` is as for a
  // Transaction.
  Status Prepare(const Update& update, Mutex& stripes);
  // Fails if every device that a segment of the update was committed to has
  // been lost.
  Status CheckHeld(const Update& update) const;
  // Whether the update needs a new stripe, and so should wait in a PackQueue
  // for other keys to fill it.
  bool NeedsNewStripe(Transaction& transaction, const Update& update);

  Status Read(Transaction& transaction, const std::string& key,
              std::string* value);
  Status ReadSegment(Transaction& transaction, const SegmentKey& key,
                     Segment* segment);
  // Stages the changes for `updates`, which must have been through Prepare(),
  // and have different keys.
  Status Stage(Transaction& transaction,
               std::span<const Update* const> updates);

  // Stages every object that protects the segment, or removes the segment if it
  // no longer belongs to a value. `others` is as for Layout::Restore().
  Status Restore(Transaction& transaction, const SegmentKey& key,
                 std::vector<SegmentKey>* others);
  StripeFinder& finder() { return finder_; }

 private:
  Layout& LayoutOf(Mechanism mechanism) const {
    return *layouts_[static_cast<int>(mechanism)];
  }
  uint64_t CountSegments(const Update& update) const;
  std::vector<Mechanism> MechanismsInUse() const;
  // Returns the header of the segment's data object on its primary device, or
  // nothing if that is absent or unreadable.
  std::optional<Header> PrimaryHeader(Transaction& transaction,
                                      const SegmentKey& key) const;
  // Removes the segments of the key's old value that the update's own segments
  // will not replace.
  Status RemoveOldSegments(Transaction& transaction, const Update& update);

  DeviceSet& devices_;
  const size_t max_key_size_;
  const std::unique_ptr<StripeIndex> clones_;
  StripeFinder finder_;
  const std::array<std::unique_ptr<Layout>, kMechanisms> layouts_;
};

}  // namespace kvraid::stateless

#endif  // KVRAID_KVRAID_STATELESS_VALUES_H_
