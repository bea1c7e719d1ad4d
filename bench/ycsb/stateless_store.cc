// The targets that have no LSM tree: KVMD's mechanisms, and small writes.

#include <algorithm>
#include <utility>

#include "bench/amplification/small_write.h"
#include "bench/amplification/stateless_schemes.h"
#include "bench/ycsb/target.h"
#include "devices/open_device.h"
#include "kvraid/stateless/kvmd.h"

namespace kvraid::ycsb {
namespace {

using stateless::Devices;
using stateless::Kvmd;

// `Scheme` is Kvmd or SmallWrite.
template <typename Scheme>
class StatelessStore : public Store {
 public:
  StatelessStore(Devices devices, std::unique_ptr<Scheme> scheme)
      : devices_(std::move(devices)), scheme_(std::move(scheme)) {}

  Status Put(std::string_view key, std::string_view value, bool sync) override {
    KVRAID_RETURN_IF_ERROR(scheme_->Store(key, value));
    return sync ? scheme_->Flush() : Status::OK();
  }

  Status Get(std::string_view key, std::string* value) override {
    return scheme_->Retrieve(key, value);
  }

  Status Scan(std::string_view /*key*/, uint64_t /*count*/,
              const Visitor& /*visit*/) override {
    return Status::NotSupported("this target has no order, and so no scans");
  }

  Status Settle() override { return scheme_->Flush(); }

  StoreState State() override {
    StoreState state;
    for (const auto& device : devices_) state.Add(*device);
    return state;
  }

 private:
  const Devices devices_;
  const std::unique_ptr<Scheme> scheme_;
};

// Opens the plan's devices, or with `create` formats them. If the plan has no
// paths, makes `least` devices in memory.
Status OpenDevices(const ArrayPlan& plan, bool create, int least,
                   Devices* devices) {
  if (plan.devices.empty()) {
    *devices = bench::NewMemoryDevices(least);
    return Status::OK();
  }
  if (!create) {
    for (const std::string& path : plan.devices) {
      KVRAID_RETURN_IF_ERROR(OpenDevice(path, &devices->emplace_back()));
    }
    return Status::OK();
  }
  if (std::cmp_less(plan.devices.size(), least)) {
    return Status::InvalidArgument("this needs " + std::to_string(least) +
                                   " devices");
  }
  // No device is formatted until all have passed their checks.
  std::vector<std::unique_ptr<NewDevice>> prepared;
  for (const std::string& path : plan.devices) {
    KVRAID_RETURN_IF_ERROR(
        PrepareDevice(path, plan.new_device, &prepared.emplace_back()));
  }
  for (const auto& device : prepared) {
    KVRAID_RETURN_IF_ERROR(device->Format(&devices->emplace_back()));
  }
  for (const auto& device : prepared) device->Keep();
  return Status::OK();
}

Status OpenSmallWrite(const ArrayPlan& plan, std::unique_ptr<Store>* store) {
  Devices devices;
  KVRAID_RETURN_IF_ERROR(
      OpenDevices(plan, /*create=*/true, plan.geometry.width(), &devices));
  std::unique_ptr<bench::SmallWrite> scheme;
  KVRAID_RETURN_IF_ERROR(
      bench::SmallWrite::Create(plan.geometry, devices, &scheme));
  *store = std::make_unique<StatelessStore<bench::SmallWrite>>(
      devices, std::move(scheme));
  return Status::OK();
}

Status OpenKvmd(const ArrayPlan& plan, const stateless::Config& config,
                bool create, std::unique_ptr<Store>* store) {
  Devices devices;
  KVRAID_RETURN_IF_ERROR(
      OpenDevices(plan, create, plan.geometry.width(), &devices));
  std::unique_ptr<Kvmd> kvmd;
  KVRAID_RETURN_IF_ERROR(create ? Kvmd::Create(config, devices, &kvmd)
                                : Kvmd::Open(config, devices, &kvmd));
  *store = std::make_unique<StatelessStore<Kvmd>>(devices, std::move(kvmd));
  return Status::OK();
}

}  // namespace

Status PlanStateless(const Target& target, Properties& properties,
                     Opener* open) {
  const auto mechanism = bench::MechanismOf(target.name);
  const bool small_write = target.name == "small-write";
  if (!mechanism && !small_write) return Status::NotFound();
  if (!target.create && (small_write || target.devices.empty())) {
    return Status::InvalidArgument(
        target.name, "its state is in memory, so give both phases: load run");
  }
  const ArrayPlan plan = PlanDevices(target, properties);
  if (small_write) {
    *open = std::bind_front(OpenSmallWrite, plan);
    return Status::OK();
  }
  stateless::Config config{.geometry = plan.geometry, .mechanism = *mechanism};
  properties.Get("crashsafe", &config.crash_safe);
  *open = std::bind_front(OpenKvmd, plan, config, target.create);
  return Status::OK();
}

}  // namespace kvraid::ycsb
