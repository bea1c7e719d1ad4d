#include "devices/rados/rados_device.h"

#include <algorithm>
#include <cerrno>
#include <future>
#include <unordered_map>
#include <vector>

#include "devices/base/coding.h"
#include "devices/base/crc32c.h"
#include "devices/base/mutex.h"
#include "devices/base/random_id.h"
#include "devices/rados/connect.h"

namespace kvraid {
namespace {

using rados::PoolNamespace;
using rados::StatusOf;

constexpr const char* kHeaderObject = "kvraid-device";
constexpr std::string_view kMagic = "KVRAIDRD";
constexpr uint32_t kVersion = 1;
constexpr uint32_t kBlock = 4096;
constexpr uint32_t kPayload = kBlock - sizeof(uint32_t);
// Far below Ceph's limits, of 128 MiB for an object and 90 MiB for a write.
constexpr uint32_t kMaxValueSize = 2 << 20;

struct Header {
  std::string Encode() const {
    std::string bytes(kMagic);
    PutFixed(&bytes, kVersion);
    PutFixed(&bytes, id);
    PutFixed(&bytes, capacity);
    PutFixed(&bytes, Crc32c(bytes));
    return bytes;
  }

  DeviceLimits Limits() const {
    return {.max_key_size = 255,
            .max_value_size = kMaxValueSize,
            .capacity = capacity,
            .ranged_reads = true,
            .unit_size = kBlock,
            .unit_payload = kPayload,
            .medium_size = capacity,
            .preferred_value_size = 1 << 20};
  }

  uint64_t id = 0;
  uint64_t capacity = 0;
};

// Starts `operation` on each of the objects, some at a time, and returns the
// results.
template <typename Operation>
std::vector<int64_t> ForEach(const std::vector<std::string>& objects,
                             Operation operation) {
  constexpr size_t kAtOnce = 64;
  std::vector<std::future<int64_t>> pending;
  std::vector<int64_t> results;
  while (results.size() < objects.size()) {
    while (pending.size() <
           std::min(objects.size(), results.size() + kAtOnce)) {
      const auto promise = std::make_shared<std::promise<int64_t>>();
      pending.push_back(promise->get_future());
      operation(objects[pending.size() - 1],
                [promise](int64_t result) { promise->set_value(result); });
    }
    results.push_back(pending[results.size()].get());
  }
  return results;
}

Status ReadHeader(PoolNamespace& space, Header* header) {
  std::string bytes(kBlock, '\0');
  const int64_t size =
      ForEach({kHeaderObject}, [&](const std::string& object, auto done) {
        space.Read(object, 0, bytes.data(), bytes.size(), done);
      })[0];
  if (size == -ENOENT) return Status::NotFound("not a KVRAID device");
  KVRAID_RETURN_IF_ERROR(StatusOf("read", size));
  bytes.resize(size);
  Decoder in(bytes);
  const bool is_ours = in.Bytes(kMagic.size()) == kMagic;
  if (const auto version = in.Fixed<uint32_t>(); is_ours && version > kVersion)
    return NewerFormat("the device", version, kVersion);
  *header = {in.Fixed<uint64_t>(), in.Fixed<uint64_t>()};
  return header->Encode() == bytes
             ? Status::OK()
             : Status::Corruption("the object kvraid-device is damaged");
}

Status LockNamespace(PoolNamespace& space, DeviceAccess access) {
  std::string holder;
  const int result = access == DeviceAccess::kExclusive
                         ? space.Hold(&holder)
                         : space.CheckNotHeld(&holder);
  if (result != -EBUSY) return StatusOf("locking it", result);
  return Status::Busy("in use by " + (holder.empty() ? "another host" : holder),
                      "stop it there first; if that host dies, the array can "
                      "be taken over here");
}

Status ListObjects(PoolNamespace& space, std::vector<std::string>* objects) {
  return StatusOf("list", space.List([&](std::string_view object) {
    if (object != kHeaderObject) objects->emplace_back(object);
  }));
}

class RadosDevice : public Device {
 public:
  RadosDevice(std::unique_ptr<PoolNamespace> space, const Header& header)
      : Device(header.Limits()), space_(std::move(space)), id_(header.id) {}

  // The first call asks Ceph for the size of every object.
  DeviceUsage usage() const override {
    if (std::vector<std::string> objects;
        !counted_.exchange(true) && ListObjects(*space_, &objects).ok()) {
      const std::vector<int64_t> sizes =
          ForEach(objects, [&](const std::string& object, auto done) {
            space_->Stat(object, done);
          });
      for (size_t i = 0; i < objects.size(); ++i)
        Account(objects[i], std::max<int64_t>(0, sizes[i]));
    }
    MutexLock lock(mutex_);
    return {footprints_.size(), used_};
  }

  uint64_t serial() const override { return id_; }

  Status List(const std::function<void(std::string_view)>& visit) override {
    return StatusOf("list", space_->List([&](std::string_view object) {
      if (std::string key; Slice(object).DecodeHex(&key)) visit(key);
    }));
  }

 protected:
  void Start(Command& command) override {
    const std::string object = Slice(command.key).ToString(/*hex=*/true);
    switch (command.op) {
      case Request::Op::kStore:
        return Store(object, command);
      case Request::Op::kRetrieve:
        return Retrieve(object, command);
      case Request::Op::kExist:
        return space_->Stat(object, [&command](int64_t result) {
          command.Finish(result == -ENOENT ? Status::NotFound()
                                           : StatusOf("stat", result));
        });
      case Request::Op::kDelete:
        Account(object, 0);
        return space_->Remove(object, [&command](int64_t result) {
          command.Finish(result == -ENOENT ? Status::OK()
                                           : StatusOf("remove", result));
        });
      default:
        // Every change is durable when it ends, so a flush has nothing to do.
        // Repairs, discards and growth are Ceph's job.
        return command.Finish(Status::OK());
    }
  }

 private:
  uint32_t Checksum(const std::string& key, uint64_t block,
                    std::string_view bytes) const {
    return Crc32c(bytes, Crc32c(key, Crc32cOfNumbers({id_, block})));
  }

  // Records that the object has `size` bytes, or with 0 that it is gone.
  // Returns false, and records nothing, if the known objects would then exceed
  // the capacity.
  bool Account(const std::string& object, uint64_t size) const {
    const uint64_t footprint = DivideUp(size, kBlock) * kBlock;
    MutexLock lock(mutex_);
    const auto known = footprints_.find(object);
    const uint64_t used =
        used_ + footprint - (known != footprints_.end() ? known->second : 0);
    if (used > limits().capacity) return false;
    used_ = used;
    if (size > 0) {
      footprints_[object] = footprint;
    } else if (known != footprints_.end()) {
      footprints_.erase(known);
    }
    return true;
  }

  void Store(const std::string& object, Command& command) {
    const std::string_view value = command.value.view();
    const uint64_t blocks =
        std::max<uint64_t>(1, DivideUp(value.size(), kPayload));
    const Buffer stored(value.size() + blocks * sizeof(uint32_t));
    for (uint64_t block = 0; block < blocks; ++block) {
      const std::string_view bytes = value.substr(block * kPayload, kPayload);
      char* out = stored.data() + block * kBlock;
      StoreFixed(out + bytes.copy(out, bytes.size()),
                 Checksum(command.key, block, bytes));
    }
    if (!Account(object, stored.size()))
      return command.Finish(Status::NoSpace("the device is full"));
    space_->Write(object, stored.view(), [&command, stored](int64_t result) {
      command.Finish(StatusOf("write", result));
    });
  }

  void Retrieve(const std::string& object, Command& command) {
    const uint64_t offset = std::min(command.offset, kMaxValueSize);
    const uint64_t end =
        std::min<uint64_t>(offset + command.length, kMaxValueSize);
    const uint64_t first = offset / kPayload;
    // Read a block at least: to librados a length of 0 means the whole object.
    const Buffer stored(std::max<uint64_t>(1, DivideUp(end, kPayload) - first) *
                        kBlock);
    space_->Read(
        object, first * kBlock, stored.data(), stored.size(),
        [this, &command, stored, first, offset](int64_t result) {
          if (result < 0)
            return command.Finish(result == -ENOENT ? Status::NotFound()
                                                    : StatusOf("read", result));
          Buffer value;
          const Status status = Unframe(
              command.key, first, stored.view().substr(0, result), &value);
          command.result = value.Part(offset % kPayload, command.length);
          command.Finish(status);
        });
  }

  // Checks the blocks in `stored`, and joins their payloads in `value`. `first`
  // is the number of the first of them within the object.
  Status Unframe(const std::string& key, uint64_t first,
                 std::string_view stored, Buffer* value) const {
    if (stored.empty() && first == 0)
      return Status::Corruption("the object is empty");
    const Buffer bytes(stored.size());
    size_t size = 0;
    for (uint64_t block = 0; block * kBlock < stored.size(); ++block) {
      const std::string_view whole = stored.substr(block * kBlock, kBlock);
      const std::string_view payload =
          whole.substr(0, whole.size() - sizeof(uint32_t));
      if (whole.size() < sizeof(uint32_t) ||
          LoadFixed<uint32_t>(whole.data() + payload.size()) !=
              Checksum(key, first + block, payload))
        return Status::Corruption("a block fails its checksum");
      size += payload.copy(bytes.data() + size, payload.size());
    }
    *value = bytes.Part(0, size);
    return Status::OK();
  }

  const std::unique_ptr<PoolNamespace> space_;
  const uint64_t id_;
  // Ceph has no quota for a namespace, and counting its objects is slow. So
  // until usage() is called, `footprints_` and `used_` cover only what has been
  // stored since the device was opened. The array keeps within the capacity by
  // itself.
  mutable std::atomic<bool> counted_ = false;
  mutable Mutex mutex_;
  mutable std::unordered_map<std::string, uint32_t> footprints_
      GUARDED_BY(mutex_);
  mutable uint64_t used_ GUARDED_BY(mutex_) = 0;
};

class NewRadosDevice : public NewDevice {
 public:
  NewRadosDevice(std::unique_ptr<PoolNamespace> space, uint64_t capacity)
      : space_(std::move(space)), header_{RandomId(), capacity} {}

  DeviceLimits limits() const override { return header_.Limits(); }

  Status Format(std::shared_ptr<Device>* device) override {
    KVRAID_RETURN_IF_ERROR(Erase());
    const std::string bytes = header_.Encode();
    KVRAID_RETURN_IF_ERROR(StatusOf(
        "write",
        ForEach({kHeaderObject}, [&](const std::string& object, auto done) {
          space_->Write(object, bytes, done);
        })[0]));
    *device = std::make_shared<RadosDevice>(std::move(space_), header_);
    return Status::OK();
  }

  Status Erase() override {
    std::vector<std::string> objects = {kHeaderObject};
    KVRAID_RETURN_IF_ERROR(ListObjects(*space_, &objects));
    for (const int64_t result :
         ForEach(objects, [&](const std::string&object, auto done) {
           space_->Remove(object, done);
         })) {
      if (result != -ENOENT) KVRAID_RETURN_IF_ERROR(StatusOf("remove", result));
    }
    return Status::OK();
  }

 private:
  std::unique_ptr<PoolNamespace> space_;
  const Header header_;
};

}  // namespace

Status OpenRadosDevice(std::unique_ptr<PoolNamespace> space,
                       DeviceAccess access, std::shared_ptr<Device>* device) {
  // The header is read before locking, so that a namespace that is not ours
  // gets no lock, and again after, in case the last holder changed it.
  Header header;
  KVRAID_RETURN_IF_ERROR(ReadHeader(*space, &header));
  KVRAID_RETURN_IF_ERROR(LockNamespace(*space, access));
  KVRAID_RETURN_IF_ERROR(ReadHeader(*space, &header));
  *device = std::make_shared<RadosDevice>(std::move(space), header);
  return Status::OK();
}

Status PrepareRadosDevice(std::unique_ptr<PoolNamespace> space,
                          const NewDeviceOptions& options,
                          std::unique_ptr<NewDevice>* prepared) {
  Header header{.capacity = options.file_size / kBlock * kBlock};
  if (header.capacity == 0 && !ReadHeader(*space, &header).ok())
    return Status::InvalidArgument(
        "give --size, to say how much of the pool it may take");
  if (header.capacity < kMinDeviceSize)
    return Status::InvalidArgument("too small: a device needs at least 64 MiB");
  const auto check_unused = [&] {
    std::vector<std::string> objects;
    if (!options.force) KVRAID_RETURN_IF_ERROR(ListObjects(*space, &objects));
    return objects.empty() ? Status::OK()
                           : Status::InvalidArgument(
                                 "holds objects; give --force to delete them");
  };
  KVRAID_RETURN_IF_ERROR(check_unused());
  KVRAID_RETURN_IF_ERROR(LockNamespace(*space, DeviceAccess::kExclusive));
  KVRAID_RETURN_IF_ERROR(check_unused());
  *prepared =
      std::make_unique<NewRadosDevice>(std::move(space), header.capacity);
  return Status::OK();
}

}  // namespace kvraid
