// A reader-writer lock for each key that is in use, which makes the calls on
// one key take effect one at a time. Any thread may unlock a key, since a write
// that waits for a stripe is finished by another thread.

#ifndef KVRAID_KVRAID_STATELESS_KEY_LOCKS_H_
#define KVRAID_KVRAID_STATELESS_KEY_LOCKS_H_

#include <string>
#include <unordered_map>
#include <utility>

#include "devices/base/mutex.h"

namespace kvraid::stateless {

// Thread-safe.
class KeyLocks {
 public:
  enum class Mode { kShared, kExclusive };

  void Lock(const std::string& key, Mode mode);
  void Unlock(const std::string& key, Mode mode);

  // Waits until no key is locked, and blocks every Lock() until UnlockAll().
  void LockAll();
  void UnlockAll();

 private:
  struct State {
    int users = 0;    // Callers that hold the lock or wait for it.
    int writers = 0;  // The exclusive ones. Readers give way to them.
    int holders = 0;
    CondVar released;
  };

  Mutex mutex_;
  CondVar lock_all_changed_;  // For `all_locked_`, and `keys_` becoming empty.
  bool all_locked_ GUARDED_BY(mutex_) = false;
  std::unordered_map<std::string, State> keys_ GUARDED_BY(mutex_);
};

// Holds a key's lock for as long as it lives.
class KeyLock {
 public:
  KeyLock(KeyLocks& locks, std::string key, KeyLocks::Mode mode)
      : locks_(locks), key_(std::move(key)), mode_(mode) {
    locks_.Lock(key_, mode_);
  }
  KeyLock(const KeyLock&) = delete;
  KeyLock& operator=(const KeyLock&) = delete;
  ~KeyLock() { locks_.Unlock(key_, mode_); }

 private:
  KeyLocks& locks_;
  const std::string key_;
  const KeyLocks::Mode mode_;
};

}  // namespace kvraid::stateless

#endif  // KVRAID_KVRAID_STATELESS_KEY_LOCKS_H_
