#ifndef KVRAID_TESTS_KVRAID_STATELESS_RULED_RIG_H_
#define KVRAID_TESTS_KVRAID_STATELESS_RULED_RIG_H_

#include <algorithm>
#include <functional>

#include "devices/batch.h"
#include "tests/kvraid/stateless/rig.h"

namespace kvraid::testing {

using Op = Request::Op;

// Passes on the commands that a rule does not fail.
class RuledDevice : public Device {
 public:
  using Rule = std::function<Status(Op op, Kind kind)>;

  explicit RuledDevice(std::shared_ptr<Device> inner)
      : Device(inner->limits()), inner_(std::move(inner)) {}

  // No command may be in flight.
  void SetRule(Rule rule) { rule_ = std::move(rule); }

  DeviceUsage usage() const override { return inner_->usage(); }
  Status List(const std::function<void(std::string_view)>& visit) override {
    return inner_->List(visit);
  }

 protected:
  void Start(Command& command) override {
    Kind kind{};
    stateless::SegmentKey key;
    if (rule_ && ParseObjectKey(command.key, &kind, &key)) {
      const Status status = rule_(command.op, kind);
      if (!status.ok()) return command.Finish(status);
    }
    Batch batch;
    const Command& inner = batch.Add(inner_, command);
    batch.Wait();
    command.result = inner.result;
    command.Finish(inner.status);
  }

 private:
  const std::shared_ptr<Device> inner_;
  Rule rule_;
};

// A set whose devices follow rules.
struct RuledRig : Rig {
  explicit RuledRig(const std::string& text, int count = 6) : Rig(text, count) {
    for (auto& device : devices.all) {
      device = std::make_shared<RuledDevice>(device);
    }
    EXPECT_OK(Reopen(devices.all));
  }

  // Has those devices answer `status` to `op`, for all but labels.
  void Refuse(const std::vector<int>& indexes, Op op, const Status& status) {
    SetRule(indexes, [op, status](Op asked, Kind kind) {
      return asked == op && kind != Kind::kLabel ? status : Status::OK();
    });
  }
  void SetRule(const std::vector<int>& indexes, const RuledDevice::Rule& rule) {
    for (const int index : indexes) {
      static_cast<RuledDevice&>(*devices.all[index]).SetRule(rule);
    }
  }

  Status ReopenWithout(const std::vector<int>& away) {
    Kvmd::Devices some = devices.all;
    for (const int index : away) some[index] = nullptr;
    return Reopen(some);
  }

  // Flips a bit in each such object. A second call undoes it.
  void Flip(Kind kind, const std::vector<int>& indexes) {
    for (const stateless::Address& at : Objects(kind)) {
      if (std::ranges::count(indexes, at.device) == 0) continue;
      std::string bytes;
      EXPECT_OK(Retrieve(devices.all[at.device], at.key, &bytes));
      bytes[bytes.size() / 2] ^= 1;
      EXPECT_OK(Store(devices.all[at.device], at.key, bytes));
    }
  }

  // Every object, labels included.
  std::map<stateless::Address, std::string> Everything() const {
    std::map<stateless::Address, std::string> objects;
    for (int i = 0; i < std::ssize(devices.all); ++i) {
      for (const std::string& key : SortedKeys(*devices.all[i])) {
        EXPECT_OK(Retrieve(devices.all[i], key, &objects[{i, key}]));
      }
    }
    return objects;
  }

  Status Read(const std::string& key) const {
    std::string value;
    return kvmd->Retrieve(key, &value);
  }
};

// The first key whose primary is that one of six devices.
inline std::string KeyAt(int home, const std::string& prefix = "key") {
  for (int i = 0;; ++i) {
    std::string key = prefix + std::to_string(i);
    if (stateless::HomeOf({key}, 6) == home) return key;
  }
}

}  // namespace kvraid::testing

#endif  // KVRAID_TESTS_KVRAID_STATELESS_RULED_RIG_H_
