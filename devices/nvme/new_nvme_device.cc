#include "devices/nvme/new_nvme_device.h"

#include <utility>
#include <vector>

#include "devices/batch.h"
#include "devices/nvme/key_list.h"
#include "devices/nvme/nvme_device.h"

namespace kvraid {
namespace {

class NewNvmeDevice : public NewDevice {
 public:
  explicit NewNvmeDevice(std::string path) : path_(std::move(path)) {}

  Status Prepare(std::shared_ptr<nvme::Port> port, bool force) {
    KVRAID_RETURN_IF_ERROR(nvme::Identify(std::move(port), &space_));
    device_ = MakeNvmeDevice(space_);
    limits_ = device_->limits();
    if (limits_.capacity < kMinDeviceSize) {
      return Status::InvalidArgument(
          "too small: it has room for " + std::to_string(limits_.capacity) +
          " bytes, and a device needs at least 64 MiB");
    }
    std::vector<std::string> keys;
    KVRAID_RETURN_IF_ERROR(nvme::ListPage(space_, {}, &keys));
    if (keys.empty() || force) return Status::OK();
    return Status::InvalidArgument("holds keys; give --force to delete them");
  }

  DeviceLimits limits() const override { return limits_; }

  Status Format(std::shared_ptr<Device>* device) override {
    KVRAID_RETURN_IF_ERROR(WithContext(path_, DeleteEveryKey()));
    space_.port.reset();  // From here on, only the device holds the lock.
    *device = std::move(device_);
    return Status::OK();
  }

 private:
  // Always lists from the start, since deleting upsets a list's order.
  Status DeleteEveryKey() {
    std::vector<std::string> keys;
    for (std::vector<std::string> deleted;; deleted.swap(keys)) {
      KVRAID_RETURN_IF_ERROR(nvme::ListPage(space_, {}, &keys));
      if (keys.empty()) break;
      if (keys == deleted) return Status::IOError("deleted keys stay listed");
      Batch deletes;
      for (const std::string& key : keys) deletes.Delete(device_, key);
      KVRAID_RETURN_IF_ERROR(deletes.Run());
    }
    Batch flush;
    flush.Flush(device_);
    return flush.Run();
  }

  const std::string path_;
  nvme::Namespace space_;
  std::shared_ptr<Device> device_;
  DeviceLimits limits_;
};

}  // namespace

Status PrepareNvmeDevice(const std::string& path,
                         std::shared_ptr<nvme::Port> port,
                         const NewDeviceOptions& options,
                         std::unique_ptr<NewDevice>* prepared) {
  auto device = std::make_unique<NewNvmeDevice>(path);
  KVRAID_RETURN_IF_ERROR(
      WithContext(path, device->Prepare(std::move(port), options.force)));
  *prepared = std::move(device);
  return Status::OK();
}

}  // namespace kvraid
