#ifndef KVRAID_TESTS_KVRAID_STATELESS_RIG_H_
#define KVRAID_TESTS_KVRAID_STATELESS_RIG_H_

#include <memory>
#include <string>
#include <vector>

#include "kvraid/stateless/kvmd.h"
#include "kvraid/stateless/object.h"
#include "tests/kvraid/stateless/model.h"

namespace kvraid::testing {

using stateless::Config;
using stateless::Kind;
using stateless::Kvmd;
using stateless::Mechanism;

// Several segments under every mechanism, on devices with kSmallLimits.
inline constexpr size_t kHugeSize = 40000;

// Configuration files for each mechanism that protects, and for all at once.
struct Mode {
  const char* name;
  const char* text;
};
inline constexpr Mode kModes[] = {
    {"Replication", "mechanism = replication"},
    {"Splitting", "mechanism = splitting"},
    {"Packing", "mechanism = packing"},
    {"StripeFinder", "mechanism = stripefinder\nfinder_entries = 2"},
    {"Hybrid",
     "replication_up_to = 60\npacking_up_to = 150\nstripefinder_up_to = 250\n"
     "finder_entries = 2"},
};
inline std::string ModeName(const ::testing::TestParamInfo<Mode>& info) {
  return info.param.name;
}

inline Config ConfigOf(const std::string& text) {
  Config config;
  EXPECT_OK(Config::Parse(text, &config));
  if (text.find("pack_wait_us") == std::string::npos) config.pack_wait = {};
  return config;
}

// Stores every key at once, so that stripes fill.
inline void Fill(Kvmd& kvmd, Model& model) {
  for (int i = 0; i < Model::kKeys; ++i) {
    kvmd.StoreAsync(Model::Key(i),
                    model.values[Model::Key(i)] = model.NewValue(),
                    [](const Status& status) { EXPECT_OK(status); });
  }
  EXPECT_OK(kvmd.Flush());
}

struct Rig {
  explicit Rig(const std::string& text, int count = 6,
               const DeviceLimits& limits = kSmallLimits)
      : config(ConfigOf(text)), devices(count, limits) {
    EXPECT_OK(Kvmd::Create(config, devices.all, &kvmd));
  }

  Status Reopen(const Kvmd::Devices& with) {
    kvmd.reset();
    return Kvmd::Open(config, with, &kvmd);
  }

  std::vector<stateless::Address> Objects(Kind wanted) const {
    std::vector<stateless::Address> objects;
    for (int i = 0; i < std::ssize(devices.all); ++i) {
      for (const std::string& object_key : SortedKeys(*devices.all[i])) {
        Kind kind{};
        stateless::SegmentKey key;
        if (ParseObjectKey(object_key, &kind, &key) && kind == wanted) {
          objects.push_back({i, object_key});
        }
      }
    }
    return objects;
  }

  // Objects other than labels.
  size_t CountObjects() const {
    size_t count = 0;
    for (const auto& device : devices.all) count += device->usage().objects;
    return count - Objects(Kind::kLabel).size();
  }

  std::string Get(std::string_view key) const {
    std::string value;
    const Status status = kvmd->Retrieve(key, &value);
    return status.ok() ? value : status.IsNotFound() ? "absent" : "error";
  }

  Config config;
  FaultyDevices devices;
  std::unique_ptr<Kvmd> kvmd;
};

}  // namespace kvraid::testing

#endif  // KVRAID_TESTS_KVRAID_STATELESS_RIG_H_
