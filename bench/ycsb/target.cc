#include "bench/ycsb/target.h"

namespace kvraid::ycsb {

Status PlanTarget(const Target& target, Properties& properties, Opener* open) {
  Status status = PlanDatabase(target, properties, open);
  if (status.IsNotFound()) status = PlanStateless(target, properties, open);
  if (status.IsNotFound()) {
    return Status::InvalidArgument("there is no target '" + target.name +
                                   "'; --help lists them");
  }
  return status.ok() ? properties.error() : status;
}

ArrayPlan PlanDevices(const Target& target, Properties& properties) {
  ArrayPlan plan{.devices = target.devices};
  uint64_t data = plan.geometry.data;
  uint64_t parity = plan.geometry.parity;
  properties.Get("data", &data, 1, 255);
  properties.Get("parity", &parity, 0, 255);
  plan.geometry.data = static_cast<int>(data);
  plan.geometry.parity = static_cast<int>(parity);
  properties.GetSize("devicesize", &plan.new_device.file_size);
  properties.Get("force", &plan.new_device.force);
  return plan;
}

}  // namespace kvraid::ycsb
