#ifndef KVRAID_KVRAID_MEMBERS_MEMBER_H_
#define KVRAID_KVRAID_MEMBERS_MEMBER_H_

#include <atomic>
#include <chrono>
#include <memory>
#include <string>

#include "devices/base/mutex.h"
#include "devices/device.h"

namespace kvraid {

struct ErrorCounts {
  ErrorCounts operator+(const ErrorCounts& other) const {
    return {read + other.read, write + other.write, checksum + other.checksum,
            slow + other.slow};
  }
  bool operator==(const ErrorCounts&) const = default;

  uint64_t read = 0;
  uint64_t write = 0;
  uint64_t checksum = 0;
  uint64_t slow = 0;
};

// A device in use by the array, and how it has been behaving. Thread-safe.
class Member {
 public:
  Member(std::shared_ptr<Device> device, int next_label_copy, bool has_label)
      : device_(std::move(device)),
        next_label_copy_(next_label_copy),
        has_label_(has_label) {}

  const std::shared_ptr<Device>& device() const { return device_; }
  // Which copy of the label to overwrite: the one that is not its newest.
  int TakeLabelCopy() {
    has_label_ = true;
    return next_label_copy_.fetch_xor(1);
  }
  // Whether it had one when it was found, or has been sent one since.
  bool has_label() const { return has_label_; }

  // Counts a finished command. Returns an error if the device has now failed.
  Status Observe(const Command& command);
  void CountDamage();

  // Says that it answered later than the others, or in time. OnLate()
  // returns true once it has been late, and never in time, for `limit`.
  bool OnLate(std::chrono::milliseconds limit);
  void OnTimely();
  // Whether a read should go round it. While it is late, one read now and then
  // is let through to see if it has recovered.
  bool Avoided();

  ErrorCounts errors() const;

 private:
  const std::shared_ptr<Device> device_;
  std::atomic<int> next_label_copy_;
  std::atomic<bool> has_label_;
  // Zero while all is well, so that a healthy read takes no lock.
  std::atomic<int> read_errors_in_a_row_ = 0;
  std::atomic<int> late_in_a_row_ = 0;

  mutable Mutex mutex_;
  ErrorCounts errors_ GUARDED_BY(mutex_);
  Deadline late_since_ GUARDED_BY(mutex_);
  Deadline next_probe_ GUARDED_BY(mutex_);
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_MEMBERS_MEMBER_H_
