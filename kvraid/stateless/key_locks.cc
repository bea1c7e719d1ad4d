#include "kvraid/stateless/key_locks.h"

namespace kvraid::stateless {

void KeyLocks::Lock(const std::string& key, Mode mode) {
  MutexLock lock(mutex_);
  while (all_locked_) lock_all_changed_.Wait(mutex_);
  State& state = keys_[key];
  ++state.users;
  if (mode == Mode::kExclusive) ++state.writers;
  const int& obstacles =
      mode == Mode::kExclusive ? state.holders : state.writers;
  while (obstacles > 0) state.released.Wait(mutex_);
  ++state.holders;
}

void KeyLocks::Unlock(const std::string& key, Mode mode) {
  MutexLock lock(mutex_);
  State& state = keys_[key];
  --state.holders;
  if (mode == Mode::kExclusive) --state.writers;
  if (--state.users > 0) return state.released.SignalAll();
  keys_.erase(key);
  if (all_locked_ && keys_.empty()) lock_all_changed_.SignalAll();
}

void KeyLocks::LockAll() {
  MutexLock lock(mutex_);
  while (all_locked_) lock_all_changed_.Wait(mutex_);
  all_locked_ = true;
  while (!keys_.empty()) lock_all_changed_.Wait(mutex_);
}

void KeyLocks::UnlockAll() {
  MutexLock lock(mutex_);
  all_locked_ = false;
  lock_all_changed_.SignalAll();
}

}  // namespace kvraid::stateless
