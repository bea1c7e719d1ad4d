#include "mapping/fs/replay_watch.h"

#include <memory>
#include <utility>

namespace kvraid {
namespace {

// Null while this thread has no watch. It is a plain pointer because a thread's
// objects are destroyed before the static ones, which may still close a
// database.
thread_local Status* first_failure = nullptr;

}  // namespace

void ReplayWatch::Begin() { delete std::exchange(first_failure, new Status); }

bool ReplayWatch::IsOn() { return first_failure != nullptr; }

void ReplayWatch::OnFailure(const Status& status) {
  if (first_failure != nullptr && first_failure->ok()) *first_failure = status;
}

Status ReplayWatch::End() {
  const std::unique_ptr<Status> failure(std::exchange(first_failure, nullptr));
  return failure ? *failure : Status::OK();
}

}  // namespace kvraid
