// The model test that every scheme passes. A scheme is anything with Store(),
// Retrieve(), Delete() and Rebuild() as Kvmd has them.

#ifndef KVRAID_TESTS_KVRAID_STATELESS_MODEL_H_
#define KVRAID_TESTS_KVRAID_STATELESS_MODEL_H_

#include <map>
#include <memory>
#include <string>
#include <vector>

#include "devices/memory_device.h"
#include "tests/support/faulty_device.h"
#include "tests/support/testing.h"

namespace kvraid::testing {

// The least that a KV device may offer.
inline constexpr DeviceLimits kSmallLimits = {
    .max_key_size = 16, .max_value_size = 4096, .capacity = 64 << 20};

struct FaultyDevices {
  explicit FaultyDevices(int count, const DeviceLimits& limits = kSmallLimits)
      : limits(limits), all(count) {
    for (int i = 0; i < count; ++i) Replace(i);
  }

  std::shared_ptr<Device> Replace(int index) {
    return all[index] = std::make_shared<FaultyDevice>(
               std::make_shared<MemoryDevice>(limits));
  }
  void SetMode(int index, FaultyDevice::Mode mode) {
    static_cast<FaultyDevice&>(*all[index]).SetMode(mode);
  }
  void Fail(const std::vector<int>& lost) {
    for (const int index : lost) SetMode(index, FaultyDevice::Mode::kFailing);
  }
  void Heal(const std::vector<int>& lost) {
    for (const int index : lost) SetMode(index, FaultyDevice::Mode::kHealthy);
  }

  DeviceLimits limits;
  std::vector<std::shared_ptr<Device>> all;
};

class Model {
 public:
  static constexpr int kKeys = 40;
  static std::string Key(uint64_t number) {
    return "key" + std::to_string(number);
  }

  Model(Random& random, size_t max_value_size)
      : random_(random), max_value_size_(max_value_size) {}

  std::string NewValue() {
    const size_t bound = random_.OneIn(12) ? max_value_size_ : 300;
    return random_.Bytes(random_.OneIn(20) ? 0 : random_.Below(bound));
  }

  template <typename Scheme>
  void Churn(Scheme& scheme, int steps) {
    for (int step = 0; step < steps; ++step) {
      const std::string key = Key(random_.Below(kKeys));
      if (random_.OneIn(4)) {
        ASSERT_OK(scheme.Delete(key));
        values.erase(key);
      } else {
        ASSERT_OK(scheme.Store(key, values[key] = NewValue()));
      }
    }
  }

  template <typename Scheme>
  void Check(Scheme& scheme) const {
    for (int i = 0; i < kKeys; ++i) {
      std::string value;
      const Status status = scheme.Retrieve(Key(i), &value);
      const auto expected = values.find(Key(i));
      ASSERT_TRUE(expected == values.end()
                      ? status.IsNotFound()
                      : status.ok() && value == expected->second)
          << Key(i) << ": " << status.ToString();
    }
  }

  // Reads with each set of `count` devices failing.
  template <typename Scheme>
  void CheckEveryLoss(Scheme& scheme, FaultyDevices& devices, int count) const {
    for (const auto& lost : Subsets(std::ssize(devices.all), count)) {
      SCOPED_TRACE("without " + ::testing::PrintToString(lost));
      devices.Fail(lost);
      ASSERT_NO_FATAL_FAILURE(Check(scheme));
      devices.Heal(lost);
    }
  }

  // For every set of up to `parity` devices in turn: loses them, reads, writes,
  // rebuilds them, and then reads without as many others.
  template <typename Scheme>
  void Run(Scheme& scheme, FaultyDevices& devices, int parity) {
    const int count = static_cast<int>(devices.all.size());
    ASSERT_NO_FATAL_FAILURE(Churn(scheme, 3 * kKeys));
    for (int size = 0; size <= parity; ++size) {
      for (const auto& lost : Subsets(count, size)) {
        SCOPED_TRACE("lost " + ::testing::PrintToString(lost));
        devices.Fail(lost);
        ASSERT_NO_FATAL_FAILURE(Check(scheme));
        ASSERT_NO_FATAL_FAILURE(Churn(scheme, kKeys / 2));
        ASSERT_NO_FATAL_FAILURE(Check(scheme));
        for (const int index : lost) {
          ASSERT_OK(scheme.Rebuild(index, devices.Replace(index)));
        }
        const auto others = Subsets(count, parity);
        const std::vector<int>& next = others[random_.Below(others.size())];
        devices.Fail(next);
        ASSERT_NO_FATAL_FAILURE(Check(scheme));
        devices.Heal(next);
        ASSERT_NO_FATAL_FAILURE(Churn(scheme, kKeys / 4));
      }
    }
    CheckEveryLoss(scheme, devices, parity);
  }

  std::map<std::string, std::string> values;

 private:
  Random& random_;
  const size_t max_value_size_;
};

}  // namespace kvraid::testing

#endif  // KVRAID_TESTS_KVRAID_STATELESS_MODEL_H_
