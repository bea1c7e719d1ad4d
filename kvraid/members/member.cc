#include "kvraid/members/member.h"

namespace kvraid {
namespace {

// Fewer failed reads in a row may be only bad sectors, which a repair rewrites.
constexpr int kReadErrorsToFail = 16;
constexpr int kLateAnswersToFail = 3;
// How often a read is let through to a device that is late.
constexpr std::chrono::milliseconds kProbeInterval{500};

}  // namespace

Status Member::Observe(const Command& command) {
  const Status& status = command.status;
  const bool reading =
      command.op == Request::Op::kRetrieve || command.op == Request::Op::kExist;
  if (status.ok()) {
    if (reading && read_errors_in_a_row_ != 0) read_errors_in_a_row_ = 0;
    return Status::OK();
  }
  if (status.IsNotFound()) return Status::OK();
  MutexLock lock(mutex_);
  if (!reading) {
    ++errors_.write;
    return status;
  }
  if (status.IsCorruption()) {
    ++errors_.checksum;
    return Status::OK();
  }
  ++errors_.read;
  return ++read_errors_in_a_row_ >= kReadErrorsToFail ? status : Status::OK();
}

void Member::CountDamage() {
  MutexLock lock(mutex_);
  ++errors_.checksum;
}

bool Member::OnLate(std::chrono::milliseconds limit) {
  const Deadline now = Clock::now();
  MutexLock lock(mutex_);
  ++errors_.slow;
  if (late_in_a_row_++ == 0) late_since_ = now;
  next_probe_ = now + kProbeInterval;
  return late_in_a_row_ >= kLateAnswersToFail && now - late_since_ >= limit;
}

void Member::OnTimely() {
  if (late_in_a_row_ != 0) late_in_a_row_ = 0;
}

bool Member::Avoided() {
  if (late_in_a_row_ == 0) return false;
  const Deadline now = Clock::now();
  MutexLock lock(mutex_);
  if (now < next_probe_) return true;
  next_probe_ = now + kProbeInterval;
  return false;
}

ErrorCounts Member::errors() const {
  MutexLock lock(mutex_);
  return errors_;
}

}  // namespace kvraid
