// A lack of memory, threads or descriptors. It is nobody's fault but the
// host's, and its status is TryAgain.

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

// For a call that opens or makes something: TryAgain for a shortage, and
// otherwise ErrnoStatus().
inline Status OpeningError(std::string_view path, int error) {
  return IsShortage(error)
             ? Status::TryAgain(path, std::generic_category().message(error))
             : ErrnoStatus(path, error);
}

// Returns what `work` does, or TryAgain if it can get no memory or no thread.
// The standard library reports those by throwing, which would end the process.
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
