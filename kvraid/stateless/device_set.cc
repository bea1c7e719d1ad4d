#include "kvraid/stateless/device_set.h"

#include <algorithm>
#include <utility>

#include "devices/base/coding.h"
#include "devices/base/random_id.h"
#include "devices/batch.h"

namespace kvraid::stateless {
namespace {

constexpr uint32_t kLeastKeyLimit = 16;
constexpr uint32_t kLeastValueLimit = 4096;

struct Labelled {
  std::shared_ptr<Device> device;
  Label label;
  int copy = 0;

  uint64_t id() const { return label.members[label.index].id; }
};

Status CheckLimits(const Device& device, uint32_t key, uint32_t value) {
  if (device.limits().max_key_size >= key &&
      device.limits().max_value_size >= value) {
    return Status::OK();
  }
  return Status::InvalidArgument("a device must take keys of " +
                                 std::to_string(key) + " bytes and values of " +
                                 std::to_string(value));
}

Status CheckEmpty(Device& device) {
  bool empty = true;
  KVRAID_RETURN_IF_ERROR(device.List([&](std::string_view) { empty = false; }));
  return empty ? Status::OK()
               : Status::InvalidArgument("a device holds other data");
}

Status CheckShape(const Config& config, const Shape& shape) {
  const auto describe = [](int data, int parity, int replicas, int clones) {
    return std::to_string(data) + "+" + std::to_string(parity) + " with " +
           std::to_string(replicas) + " replicas and " +
           std::to_string(clones) + " metadata clones";
  };
  const std::string made =
      describe(shape.data, shape.parity, shape.replicas, shape.clones);
  const std::string asked =
      describe(config.geometry.data, config.geometry.parity,
               config.ReplicaCount(), config.CloneCount());
  if (made == asked) return Status::OK();
  return Status::InvalidArgument("the devices were made for " + made +
                                 ", and the configuration says " + asked);
}

// Adds to `found` the devices whose labels can be read. If one may have a label
// that cannot be read, `unread` is set to the reason.
Status ReadLabels(const Devices& devices, std::vector<Labelled>* found,
                  Status* unread) {
  for (const auto& device : devices) {
    if (device == nullptr) continue;
    Labelled one{device};
    const Status status = ReadLabel(device, &one.label, &one.copy);
    if (status.IsIOError()) *unread = status;
    if (status.IsNotFound() || status.IsIOError()) continue;
    KVRAID_RETURN_IF_ERROR(status);
    for (const Labelled& other : *found) {
      if (other.label.set_id != one.label.set_id) {
        return Status::InvalidArgument("the devices are from different sets");
      }
      if (other.id() == one.id()) {
        return Status::InvalidArgument("a device is given twice");
      }
    }
    found->push_back(std::move(one));
  }
  if (!found->empty()) return Status::OK();
  return unread->ok() ? Status::InvalidArgument("no device has a KVMD label")
                      : WithContext("no device can be identified", *unread);
}

}  // namespace

Status DeviceSet::Format(const Config& config, const Devices& devices) {
  KVRAID_RETURN_IF_ERROR(config.Validate(devices.size()));
  const std::set distinct(devices.begin(), devices.end());
  if (distinct.size() != devices.size() || distinct.contains(nullptr)) {
    return Status::InvalidArgument("a device is missing or given twice");
  }
  Label label{.set_id = RandomId(), .epoch = 1};
  Shape& shape = label.shape;
  shape = {config.geometry.data,
           config.geometry.parity,
           config.ReplicaCount(),
           config.CloneCount(),
           UINT32_MAX,
           UINT32_MAX};
  for (const auto& device : devices) {
    KVRAID_RETURN_IF_ERROR(
        CheckLimits(*device, kLeastKeyLimit, kLeastValueLimit));
    KVRAID_RETURN_IF_ERROR(CheckEmpty(*device));
    const DeviceLimits& limits = device->limits();
    shape.max_key_size = std::min(shape.max_key_size, limits.max_key_size);
    shape.max_value_size =
        std::min(shape.max_value_size, limits.max_value_size);
    label.members.push_back({RandomId()});
  }
  Batch batch;
  for (const auto& device : devices) {
    for (int copy = 0; copy < kLabelCopies; ++copy) {
      StoreLabel(batch, device, label, copy);
    }
    ++label.index;
  }
  return batch.Run();
}

Status DeviceSet::Open(const Config& config, const Devices& devices,
                       std::unique_ptr<DeviceSet>* set) {
  std::vector<Labelled> found;
  Status unread;
  KVRAID_RETURN_IF_ERROR(ReadLabels(devices, &found, &unread));
  const Label& newest =
      std::ranges::max_element(found, {}, [](const auto& one) {
        return one.label.epoch;
      })->label;
  KVRAID_RETURN_IF_ERROR(CheckShape(config, newest.shape));
  KVRAID_RETURN_IF_ERROR(config.Validate(newest.members.size()));

  // A device is stale if any label says so. So if two halves of a set were
  // written separately, each rules the other out.
  std::set<uint64_t> stale;
  for (const Labelled& one : found) {
    for (const Label::Member& member : one.label.members) {
      if (member.stale) stale.insert(member.id);
    }
  }
  std::vector<Member> members(newest.members.size());
  std::set<int> lost;
  for (int i = 0; i < std::ssize(members); ++i) lost.insert(i);
  for (const Labelled& one : found) {
    const int index = one.label.index;
    if (newest.members[index].id != one.id() || stale.contains(one.id())) {
      continue;
    }
    members[index] = {.device = one.device, .newest_copy = one.copy};
    lost.erase(index);
  }
  const int parity = newest.shape.parity;
  if (std::ssize(lost) > parity) {
    return Status::IOError(std::to_string(lost.size()) +
                               " devices are missing or stale, and the set "
                               "survives the loss of " +
                               std::to_string(parity),
                           NameDevices(lost));
  }
  // With no more than `parity` devices found, all of them may be stale, and
  // only the label that could not be read would say so.
  if (!unread.ok() && !lost.empty() && std::ssize(found) <= parity) {
    return WithContext(
        "the set needs " + NameDevices(lost) + ", or to be opened without them",
        unread);
  }
  set->reset(new DeviceSet(newest, std::move(members)));
  return Status::OK();
}

DeviceSet::DeviceSet(const Label& label, std::vector<Member> members)
    : set_id_(label.set_id),
      size_(static_cast<int>(members.size())),
      shape_(label.shape),
      uses_(label.uses),
      label_(label),
      members_(std::move(members)) {}

Devices DeviceSet::Snapshot() const {
  MutexLock lock(mutex_);
  Devices devices(size_);
  std::ranges::transform(members_, devices.begin(), &Member::device);
  return devices;
}

bool DeviceSet::lost(int index) const {
  MutexLock lock(mutex_);
  return members_[index].device == nullptr;
}

bool DeviceSet::serves(int index) const {
  MutexLock lock(mutex_);
  return members_[index].device != nullptr && !members_[index].joining;
}

std::set<int> DeviceSet::Away() const {
  MutexLock lock(mutex_);
  std::set<int> away;
  for (const int index : Lost()) {
    if (!label_.members[index].stale) away.insert(index);
  }
  return away;
}

std::vector<Fetched> DeviceSet::Read(std::span<const Address> addresses) const {
  std::vector<Member> from;
  from.reserve(addresses.size());
  {
    MutexLock lock(mutex_);
    if (!halted_.ok()) return std::vector<Fetched>(addresses.size(), {halted_});
    for (const Address& at : addresses) from.push_back(members_[at.device]);
  }
  Batch batch;
  std::vector<const Command*> commands(addresses.size());
  for (size_t i = 0; i < addresses.size(); ++i) {
    if (from[i].device == nullptr) continue;
    commands[i] = &batch.Retrieve(from[i].device, addresses[i].key);
  }
  batch.Wait();
  std::vector<Fetched> objects(addresses.size());
  for (size_t i = 0; i < addresses.size(); ++i) {
    const Command* command = commands[i];
    if (command == nullptr ||
        (from[i].joining && command->status.IsNotFound())) {
      objects[i].status = Status::IOError(
          "device " + std::to_string(addresses[i].device) + " is lost");
    } else if (command->status.ok()) {
      objects[i] = Unseal(set_id_, addresses[i], command->result.view());
    } else if (command->status.IsNotFound() || command->status.IsCorruption()) {
      objects[i].status = command->status;
    } else {
      // Any other error says nothing about the object itself.
      objects[i].status = Status::IOError(MessageOf(command->status));
    }
  }
  return objects;
}

Status DeviceSet::BeginWrites(uint32_t uses) {
  if (stamp_epoch_ != 0 && (uses & ~uses_) == 0) return Status::OK();
  MutexLock lock(mutex_);
  label_.uses |= uses;
  KVRAID_RETURN_IF_ERROR(Publish(Status::OK()));
  uses_ = label_.uses;
  if (stamp_epoch_ == 0) stamp_epoch_ = label_.epoch;
  return Status::OK();
}

std::string DeviceSet::NewStamp() {
  std::string stamp;
  PutVarint(&stamp, stamp_epoch_);
  PutVarint(&stamp, stamps_++);
  return stamp;
}

DeviceSet::Failures DeviceSet::Await(Batch& batch, const SentCommands& sent) {
  batch.Wait();
  Failures failures;
  for (const auto& [index, command] : sent) {
    if (command->status.ok()) continue;
    failures.members.push_back(index);
    if (command->status.IsNoSpace()) failures.full.insert(index);
    failures.cause = command->status;
  }
  return failures;
}

DeviceSet::Failures DeviceSet::Send(const Changes& changes) const {
  const Devices devices = Snapshot();
  Batch batch;
  SentCommands sent;
  for (const auto& [at, payload] : changes) {
    const auto& device = devices[at.device];
    if (device == nullptr) continue;
    sent.emplace_back(
        at.device,
        payload ? &batch.Store(device, at.key, Seal(set_id_, at, *payload))
                : &batch.Delete(device, at.key));
  }
  return Await(batch, sent);
}

Status DeviceSet::FlushSome(const std::vector<bool>& chosen) {
  const Devices devices = Snapshot();
  Batch batch;
  SentCommands sent;
  for (int i = 0; i < size_; ++i) {
    if (chosen[i] && devices[i]) sent.emplace_back(i, &batch.Flush(devices[i]));
  }
  return Drop(Await(batch, sent));
}

Status DeviceSet::Write(const Changes& changes, bool durable) {
  KVRAID_RETURN_IF_ERROR(Drop({}));
  KVRAID_RETURN_IF_ERROR(Drop(Send(changes)));
  if (!durable) return Status::OK();
  std::vector<bool> touched(size_);
  for (const auto& change : changes) touched[change.first.device] = true;
  return FlushSome(touched);
}

Status DeviceSet::Flush() {
  if (stamp_epoch_ == 0) return Status::OK();
  return FlushSome(std::vector<bool>(size_, true));
}

void DeviceSet::TryWrite(const Changes& changes) {
  if (changes.empty()) return;
  Send(changes);
}

Status DeviceSet::Drop(const Failures& failures) {
  MutexLock lock(mutex_);
  if (failures.members.empty()) return halted_;
  Lose(failures);
  return Publish(failures.cause);
}

void DeviceSet::Lose(const Failures& failures) {
  for (const int index : failures.full) {
    if (!halted_.ok() || members_[index].joining || !has_unprotected_values())
      continue;
    halted_ = Status::IOError(
        NameDevices({index}) +
            " is full and may hold only copies; open the set again when it has "
            "room, or without it",
        MessageOf(failures.cause));
  }
  for (const int index : failures.members) members_[index] = {};
}

std::set<int> DeviceSet::Lost() const {
  std::set<int> lost;
  for (int i = 0; i < size_; ++i) {
    if (members_[i].device == nullptr || members_[i].joining) lost.insert(i);
  }
  return lost;
}

Status DeviceSet::Publish(Status cause) {
  while (halted_.ok()) {
    if (const std::set<int> lost = Lost(); std::ssize(lost) > shape_.parity) {
      halted_ = Status::IOError("too many devices have failed; open them again",
                                NameDevices(lost) + ": " + MessageOf(cause));
      break;
    }
    ++label_.epoch;
    for (int i = 0; i < size_; ++i) {
      if (members_[i].device == nullptr) label_.members[i].stale = true;
    }
    Failures failures;
    // The copies are written one after the other, the older first, so that a
    // crash leaves one intact.
    for (int step = 1; step <= kLabelCopies && failures.cause.ok(); ++step) {
      Batch batch;
      SentCommands sent;
      for (int i = 0; i < size_; ++i) {
        Member& member = members_[i];
        if (member.device == nullptr || member.joining) continue;
        label_.index = i;
        member.newest_copy = (member.newest_copy + 1) % kLabelCopies;
        sent.emplace_back(
            i, &StoreLabel(batch, member.device, label_, member.newest_copy));
      }
      failures = Await(batch, sent);
    }
    if (failures.cause.ok()) break;
    Lose(failures);
    cause = failures.cause;
  }
  return halted_;
}

Status DeviceSet::CheckReplacement(
    int index, const std::shared_ptr<Device>& device) const {
  if (index < 0 || index >= size_ || device == nullptr) {
    return Status::InvalidArgument("no such device");
  }
  KVRAID_RETURN_IF_ERROR(
      CheckLimits(*device, shape_.max_key_size, shape_.max_value_size));
  Label own;
  int copy = 0;
  if (!ReadLabel(device, &own, &copy).ok() || own.set_id != set_id_) {
    return CheckEmpty(*device);
  }
  MutexLock lock(mutex_);
  if (own.index != index && members_[own.index].device != nullptr &&
      label_.members[own.index].id == own.members[own.index].id) {
    return Status::InvalidArgument("the replacement is device " +
                                   std::to_string(own.index) + " of this set");
  }
  return Status::OK();
}

Status DeviceSet::Attach(int index, const std::shared_ptr<Device>& device) {
  KVRAID_RETURN_IF_ERROR(CheckReplacement(index, device));
  Label claim;
  {
    MutexLock lock(mutex_);
    if (members_[index].device != nullptr &&
        std::ssize(Lost()) >= shape_.parity) {
      return Status::InvalidArgument("device " + std::to_string(index) +
                                     " works, and none can be spared");
    }
    members_[index] = {};
    KVRAID_RETURN_IF_ERROR(Publish(Status::OK()));
    claim = label_;
  }
  // Give the device a label with an id that no other label lists. That does not
  // make it a member, but shows that it may be erased, so a rebuild that was
  // cut short can be run again.
  claim.epoch = 0;
  claim.index = index;
  claim.members[index] = {RandomId(), /*stale=*/true};
  KVRAID_RETURN_IF_ERROR(EraseAndLabel(device, claim));
  MutexLock lock(mutex_);
  members_[index] = {.device = device, .joining = true};
  return Status::OK();
}

Status DeviceSet::Admit(int index) {
  KVRAID_RETURN_IF_ERROR(Flush());
  MutexLock lock(mutex_);
  if (members_[index].device != nullptr) {
    // The other labels list the new member before its own does. It must never
    // be the only device to say that it belongs.
    label_.members[index] = {RandomId()};
    KVRAID_RETURN_IF_ERROR(Publish(Status::OK()));
    members_[index].joining = false;
    KVRAID_RETURN_IF_ERROR(Publish(Status::OK()));
  }
  return members_[index].device != nullptr
             ? Status::OK()
             : Status::IOError("a write to the replacement failed");
}

Status DeviceSet::Replace(int index, const std::shared_ptr<Device>& device,
                          const std::function<Status()>& fill) {
  KVRAID_RETURN_IF_ERROR(Attach(index, device));
  Status status = fill();
  if (status.ok()) status = Admit(index);
  MutexLock lock(mutex_);
  if (members_[index].joining) members_[index] = {};
  return status;
}

}  // namespace kvraid::stateless
