#include "bench/amplification/array_scheme.h"

#include <cerrno>
#include <cstdlib>
#include <filesystem>
#include <map>
#include <utility>

#include "devices/memory_device.h"
#include "kvraid/kvraid.h"
#include "kvraid/setup/create.h"
#include "kvraid/setup/device_checks.h"
#include "plugin/env/process.h"

namespace kvraid::bench {
namespace {

class NewMemoryDevice : public NewDevice {
 public:
  explicit NewMemoryDevice(std::shared_ptr<Device> device)
      : device_(std::move(device)) {}

  DeviceLimits limits() const override { return device_->limits(); }
  Status Format(std::shared_ptr<Device>* device) override {
    *device = device_;
    return Status::OK();
  }

 private:
  const std::shared_ptr<Device> device_;
};

class ArrayScheme : public Scheme {
 public:
  explicit ArrayScheme(Geometry geometry) : geometry_(geometry) {}

  ~ArrayScheme() override {
    db_.reset();
    if (mount_) Mounts().StopLingering(*mount_);
    mount_.reset();
    std::error_code ignored;
    if (!root_.empty()) std::filesystem::remove_all(root_, ignored);
  }

  Status Create(const SchemeOptions& options, uint64_t bytes);

  Status Put(const std::string& key, const std::string& value,
             const std::optional<std::string>& /*old_value*/) override {
    return db_->Put({}, key, value);
  }

  Status Get(const std::string& key, std::string* value) override {
    return db_->Get({}, key, value);
  }

  Status Settle() override {
    KVRAID_RETURN_IF_ERROR(db_->Flush({}));
    // This waits for the compactions that the flush set off.
    KVRAID_RETURN_IF_ERROR(db_->PauseBackgroundWork());
    KVRAID_RETURN_IF_ERROR(db_->ContinueBackgroundWork());
    return mount_->array().committer().Checkpoint();
  }

  Geometry geometry() const override { return geometry_; }
  const Devices& devices() const override { return devices_; }

 private:
  Status MakeRoot();

  const Geometry geometry_;
  std::string root_;
  Devices devices_;
  std::shared_ptr<Mount> mount_;
  std::unique_ptr<rocksdb::DB> db_;
};

Status ArrayScheme::MakeRoot() {
  std::error_code error;
  std::string path =
      std::filesystem::temp_directory_path(error) / "kvraid-bench-XXXXXX";
  if (error) return ErrnoStatus("TMPDIR", error.value());
  if (mkdtemp(path.data()) == nullptr) return ErrnoStatus(path, errno);
  root_ = DevicePath(path);
  return Status::OK();
}

Status ArrayScheme::Create(const SchemeOptions& options, uint64_t bytes) {
  KVRAID_RETURN_IF_ERROR(MakeRoot());
  ArrayPlan plan{.geometry = geometry_};
  // Enough room that the collector never has to work for lack of space.
  plan.new_device.file_size = kMinDeviceSize + 4 * bytes / geometry_.data;
  if (options.pack) {
    // The paper packs every value, however small.
    plan.settings =
        "inline_limit = 0\npack = " + std::to_string(*options.pack) + "\n";
  }
  for (const std::string& option : options.array_options) {
    plan.settings += option + "\n";
  }
  std::map<std::string, int> indexes;
  for (int i = 0; i < geometry_.width(); ++i) {
    plan.devices.push_back(root_ + "/device" + std::to_string(i));
    indexes[plan.devices.back()] = i;
  }
  devices_.resize(plan.devices.size());

  DeviceSource source;
  if (options.pack) {
    for (auto& device : devices_) {
      device = std::make_shared<MemoryDevice>(
          MemoryDevice::DefaultLimits(plan.new_device.file_size));
    }
    source.prepare = [this, indexes](const std::string& path,
                                     const NewDeviceOptions&,
                                     std::unique_ptr<NewDevice>* prepared) {
      *prepared = std::make_unique<NewMemoryDevice>(devices_[indexes.at(path)]);
      return Status::OK();
    };
  }
  const std::string array = root_ + "/array";
  KVRAID_RETURN_IF_ERROR(CreateArray(array, plan, source));
  for (const auto& [path, index] : indexes) {
    if (devices_[index] != nullptr) continue;
    KVRAID_RETURN_IF_ERROR(OpenDevice(path, &devices_[index]));
  }
  source.open = [this, indexes](const std::string& path,
                                std::shared_ptr<Device>* device) {
    *device = devices_[indexes.at(path)];
    return Status::OK();
  };
  KVRAID_RETURN_IF_ERROR(Mounts().Open(array, source, &mount_));

  rocksdb::Options db_options;
  db_options.create_if_missing = true;
  rocksdb::DB* db = nullptr;
  KVRAID_RETURN_IF_ERROR(Open(db_options, array + "/db", &db));
  db_.reset(db);
  return Status::OK();
}

}  // namespace

Status NewArrayScheme(const SchemeOptions& options, uint64_t bytes,
                      std::unique_ptr<Scheme>* scheme) {
  auto made = std::make_unique<ArrayScheme>(options.geometry);
  KVRAID_RETURN_IF_ERROR(made->Create(options, bytes));
  *scheme = std::move(made);
  return Status::OK();
}

}  // namespace kvraid::bench
