// A label is the object in which a device says which set it belongs to, at
// which index, and which of the set's members are stale. It holds nothing per
// key.

#ifndef KVRAID_KVRAID_STATELESS_LABEL_H_
#define KVRAID_KVRAID_STATELESS_LABEL_H_

#include <cstdint>
#include <memory>
#include <vector>

#include "devices/batch.h"
#include "devices/device.h"

namespace kvraid::stateless {

// What stays the same for the life of a set.
struct Shape {
  int data = 0;
  int parity = 0;
  int replicas = 0;
  int clones = 0;  // Config::CloneCount().
  // The smallest of the devices' limits, in bytes.
  uint32_t max_key_size = 0;
  uint32_t max_value_size = 0;
};

struct Label {
  struct Member {
    uint64_t id = 0;     // A rebuilt device gets a new one.
    bool stale = false;  // It missed a write, and is never read again.
  };

  uint64_t set_id = 0;
  uint64_t epoch = 0;  // Grows with each change.
  int index = 0;       // The position of the device that holds this label.
  Shape shape;
  // Bits for the kinds of value that have ever been stored. values.cc and
  // packing.cc define them.
  uint32_t uses = 0;
  std::vector<Member> members;
};

// A label has two copies, so that one survives while the other is written.
inline constexpr int kLabelCopies = 2;

// Adds to `batch` a durable write of one copy of the label.
const Command& StoreLabel(Batch& batch, std::shared_ptr<Device> device,
                          const Label& label, int copy);
// Leaves the device with `label` and nothing else.
Status EraseAndLabel(const std::shared_ptr<Device>& device, const Label& label);
// Reads the newer of the intact copies, and sets `copy` to its number. With no
// intact copy, returns NotFound if the device has neither, and IOError if it
// has or may have one that cannot be read.
Status ReadLabel(const std::shared_ptr<Device>& device, Label* label,
                 int* copy);

}  // namespace kvraid::stateless

#endif  // KVRAID_KVRAID_STATELESS_LABEL_H_
