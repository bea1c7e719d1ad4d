#include "kvraid/stateless/label.h"

#include <utility>

#include "devices/base/coding.h"
#include "kvraid/stateless/object.h"

namespace kvraid::stateless {
namespace {

// A label is read before its set and device are known, so its checksum covers
// neither.
constexpr uint64_t kAnySet = 0;
Address LabelAddress(int copy) {
  return {0, ObjectKey(Kind::kLabel, {"kvmd", static_cast<uint32_t>(copy)})};
}

// Varints: set, epoch, index, the shape's six fields, uses, the number of
// members, and each one's id and whether it is stale.
std::string Encode(const Label& label) {
  std::string out;
  PutVarint(&out, label.set_id);
  PutVarint(&out, label.epoch);
  const Shape& shape = label.shape;
  for (const int number :
       {label.index, shape.data, shape.parity, shape.replicas, shape.clones}) {
    PutVarint(&out, number);
  }
  PutVarint(&out, shape.max_key_size);
  PutVarint(&out, shape.max_value_size);
  PutVarint(&out, label.uses);
  PutVarint(&out, label.members.size());
  for (const Label::Member& member : label.members) {
    PutVarint(&out, member.id);
    PutVarint(&out, member.stale);
  }
  return out;
}

bool Decode(std::string_view payload, Label* label) {
  Decoder in(payload);
  label->set_id = in.Varint();
  label->epoch = in.Varint();
  Shape& shape = label->shape;
  for (int* number : {&label->index, &shape.data, &shape.parity,
                      &shape.replicas, &shape.clones}) {
    *number = in.Varint<uint8_t>();
  }
  shape.max_key_size = in.Varint<uint32_t>();
  shape.max_value_size = in.Varint<uint32_t>();
  label->uses = in.Varint<uint32_t>();
  label->members.resize(in.Count());
  for (Label::Member& member : label->members) {
    member.id = in.Varint();
    member.stale = in.Varint() != 0;
  }
  return in.ok() && label->index < std::ssize(label->members);
}

}  // namespace

const Command& StoreLabel(Batch& batch, std::shared_ptr<Device> device,
                          const Label& label, int copy) {
  const Address address = LabelAddress(copy);
  return batch.Store(std::move(device), address.key,
                     Seal(kAnySet, address, Encode(label)), /*durable=*/true);
}

Status EraseAndLabel(const std::shared_ptr<Device>& device,
                     const Label& label) {
  constexpr size_t kDeletesAtOnce = 256;
  std::vector<std::string> keys;
  KVRAID_RETURN_IF_ERROR(
      device->List([&](std::string_view key) { keys.emplace_back(key); }));
  // The old label is not deleted, but overwritten last. While it is there, an
  // erase that was cut short may be run again.
  for (int copy = 0; copy < kLabelCopies; ++copy) {
    std::erase(keys, LabelAddress(copy).key);
  }
  while (!keys.empty()) {
    Batch batch;
    for (size_t i = 0; i < kDeletesAtOnce && !keys.empty(); ++i) {
      batch.Delete(device, std::move(keys.back()));
      keys.pop_back();
    }
    KVRAID_RETURN_IF_ERROR(batch.Run());
  }
  for (int copy = 0; copy < kLabelCopies; ++copy) {
    Batch batch;
    StoreLabel(batch, device, label, copy);
    KVRAID_RETURN_IF_ERROR(batch.Run());
  }
  return Status::OK();
}

Status ReadLabel(const std::shared_ptr<Device>& device, Label* label,
                 int* copy) {
  bool found = false;
  Status why = Status::NotFound("no KVMD label");
  for (int i = 0; i < kLabelCopies; ++i) {
    const Address address = LabelAddress(i);
    Batch batch;
    const Command& command = batch.Retrieve(device, address.key);
    const Status status = batch.Run();
    if (status.IsNotFound()) continue;
    why = Status::IOError("a label cannot be read",
                          status.ok() ? "it is damaged" : MessageOf(status));
    if (!status.ok()) continue;
    const Fetched object = Unseal(kAnySet, address, command.result.view());
    if (object.status.IsNotSupported()) return object.status;
    Label candidate;
    if (!object.status.ok() || !Decode(object.payload, &candidate)) continue;
    if (found && candidate.epoch <= label->epoch) continue;
    *label = std::move(candidate);
    *copy = i;
    found = true;
  }
  return found ? Status::OK() : why;
}

}  // namespace kvraid::stateless
