#include "bench/amplification/stateless_schemes.h"

#include <algorithm>
#include <utility>

#include "bench/amplification/small_write.h"
#include "devices/memory_device.h"
#include "kvraid/stateless/kvmd.h"

namespace kvraid::bench {
namespace {

// Long enough that only the last few stripes of a load are short.
constexpr std::chrono::milliseconds kPackWait{100};

class KvmdScheme : public Scheme {
 public:
  explicit KvmdScheme(const stateless::Config& config)
      : config_(config),
        devices_(NewMemoryDevices(
            std::max({config.geometry.width(), config.ReplicaCount(),
                      config.CloneCount()}))) {}

  Status Create() { return stateless::Kvmd::Create(config_, devices_, &kvmd_); }

  Status Put(const std::string& key, const std::string& value,
             const std::optional<std::string>& /*old_value*/) override {
    kvmd_->StoreAsync(key, value, [this](const Status& status) {
      MutexLock lock(mutex_);
      if (error_.ok()) error_ = status;
    });
    return FirstError();
  }

  Status Get(const std::string& key, std::string* value) override {
    return kvmd_->Retrieve(key, value);
  }

  Status Settle() override {
    KVRAID_RETURN_IF_ERROR(kvmd_->Flush());
    return FirstError();
  }

  Geometry geometry() const override { return config_.geometry; }
  const Devices& devices() const override { return devices_; }

 private:
  Status FirstError() {
    MutexLock lock(mutex_);
    return error_;
  }

  const stateless::Config config_;
  const Devices devices_;
  Mutex mutex_;
  Status error_ GUARDED_BY(mutex_);
  std::unique_ptr<stateless::Kvmd> kvmd_;
};

class SmallWriteScheme : public Scheme {
 public:
  explicit SmallWriteScheme(const SchemeOptions& options)
      : geometry_(options.geometry),
        old_value_known_(options.old_value_known),
        devices_(NewMemoryDevices(geometry_.width())) {}

  Status Create() { return SmallWrite::Create(geometry_, devices_, &store_); }

  Status Put(const std::string& key, const std::string& value,
             const std::optional<std::string>& old_value) override {
    return old_value_known_ && old_value ? store_->Store(key, value, *old_value)
                                         : store_->Store(key, value);
  }

  Status Get(const std::string& key, std::string* value) override {
    return store_->Retrieve(key, value);
  }

  Status Settle() override { return store_->Flush(); }
  Geometry geometry() const override { return geometry_; }
  const Devices& devices() const override { return devices_; }

 private:
  const Geometry geometry_;
  const bool old_value_known_;
  const Devices devices_;
  std::unique_ptr<SmallWrite> store_;
};

template <typename Kind>
Status Start(std::unique_ptr<Kind> made, std::unique_ptr<Scheme>* scheme) {
  KVRAID_RETURN_IF_ERROR(made->Create());
  *scheme = std::move(made);
  return Status::OK();
}

}  // namespace

std::optional<stateless::Mechanism> MechanismOf(std::string_view scheme) {
  for (const auto& [name, mechanism] : kStandaloneSchemes) {
    if (name == scheme) return mechanism;
  }
  return std::nullopt;
}

Scheme::Devices NewMemoryDevices(int count) {
  Scheme::Devices devices(count);
  for (auto& device : devices) {
    device =
        std::make_shared<MemoryDevice>(MemoryDevice::DefaultLimits(INT64_MAX));
  }
  return devices;
}

Status NewKvmdScheme(const SchemeOptions& options,
                     stateless::Mechanism mechanism,
                     std::unique_ptr<Scheme>* scheme) {
  stateless::Config config{
      .geometry = options.geometry,
      .metadata_clones = options.metadata_clones.value_or(0),
      .mechanism = mechanism,
      .pack_wait = kPackWait,
      .crash_safe = options.crash_safe};
  config.finder_entries =
      options.finder_entries.value_or(config.finder_entries);
  if (!options.config_file.empty()) {
    KVRAID_RETURN_IF_ERROR(
        stateless::Config::Load(options.config_file, &config));
  }
  return Start(std::make_unique<KvmdScheme>(config), scheme);
}

Status NewSmallWriteScheme(const SchemeOptions& options,
                           std::unique_ptr<Scheme>* scheme) {
  return Start(std::make_unique<SmallWriteScheme>(options), scheme);
}

}  // namespace kvraid::bench
