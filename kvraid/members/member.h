// One device that the array is using, and how it has been behaving. A Member
// counts errors and late answers, and says when they amount to a failure. It is
// for the caller to fault the member then, with Membership::Fault().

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
  uint64_t checksum = 0;  // Reads that found damaged data.
  uint64_t slow = 0;      // Times that the device was found to be late.
};

// Thread-safe.
class Member {
 public:
  Member(std::shared_ptr<Device> device, int next_label_copy, bool has_label)
      : device_(std::move(device)),
        next_label_copy_(next_label_copy),
        has_label_(has_label) {}

  const std::shared_ptr<Device>& device() const { return device_; }
  // Returns the index of the older copy of the label, which the caller is about
  // to overwrite. The next call returns the other copy.
  int TakeLabelCopy() {
    has_label_ = true;
    return next_label_copy_.fetch_xor(1);
  }
  // Whether the device had a label when it was found, or has been sent one
  // since.
  bool has_label() const { return has_label_; }

  // Counts the outcome of a finished command, and returns its error if the
  // device should be faulted. That takes many failed reads in a row, or one
  // failure of any other command. NotFound, and a read that finds damage, never
  // fault a device.
  Status Observe(const Command& command);
  // Counts a read that succeeded, but whose data failed the caller's checks.
  void CountDamage();

  // Records that the device lags behind the others. Returns true once that has
  // happened several times over at least `limit`, with no OnTimely() between.
  bool OnLate(std::chrono::milliseconds limit);
  // Records that the device answered in time.
  void OnTimely();
  // Whether a read should skip this device because it is late. One read now and
  // then is let through, to see whether the device has recovered.
  bool Avoided();

  ErrorCounts errors() const;

 private:
  const std::shared_ptr<Device> device_;
  std::atomic<int> next_label_copy_;
  std::atomic<bool> has_label_;
  // These are atomic, and zero while all is well, so that a healthy read takes
  // no lock.
  std::atomic<int> read_errors_in_a_row_ = 0;
  std::atomic<int> late_in_a_row_ = 0;

  mutable Mutex mutex_;
  ErrorCounts errors_ GUARDED_BY(mutex_);
  Deadline late_since_ GUARDED_BY(mutex_);
  Deadline next_probe_ GUARDED_BY(mutex_);
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_MEMBERS_MEMBER_H_
