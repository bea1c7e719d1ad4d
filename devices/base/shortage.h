// Recognises a shortage: the host's lack of memory, threads, descriptors or
// locks. Its status is TryAgain, so that no device is blamed for it.

#ifndef KVRAID_DEVICES_BASE_SHORTAGE_H_
#define KVRAID_DEVICES_BASE_SHORTAGE_H_

#include <cerrno>
#include <new>
#include <string_view>
#include <system_error>

#include "devices/base/status.h"

namespace kvraid {

inline bool IsShortage(int error) {
  return error == EMFILE || error == ENFILE || error == ENOMEM ||
         error == ENOLCK;
}

// Returns the status for a failed call that opens or makes something: TryAgain
// for a shortage, and otherwise ErrnoStatus().
inline Status OpeningError(std::string_view path, int error) {
  return IsShortage(error)
             ? Status::TryAgain(path, std::generic_category().message(error))
             : ErrnoStatus(path, error);
}

// Returns the status of `work`, or TryAgain if that can get no memory or no
// thread. The standard library reports those by throwing, which would end the
// process.
template <typename Function>
Status CatchShortage(std::string_view what, Function work) {
  try {
    return work();
  } catch (const std::bad_alloc&) {
    return OpeningError(what, ENOMEM);
  } catch (const std::system_error& error) {
    return Status::TryAgain(what, error.what());
  }
}

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BASE_SHORTAGE_H_
