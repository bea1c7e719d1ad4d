// Every layer reports errors with RocksDB's Status. These helpers build
// statuses, and keep their messages to a bounded length.

#ifndef KVRAID_DEVICES_BASE_STATUS_H_
#define KVRAID_DEVICES_BASE_STATUS_H_

#include <rocksdb/slice.h>
#include <rocksdb/status.h>

#include <string>
#include <string_view>

namespace kvraid {

using rocksdb::Slice;
using rocksdb::Status;

// Returns the status for a system call that failed with the errno `error`. Its
// message is "`what`: <strerror>". It is PathNotFound for ENOENT, NoSpace for
// ENOSPC and EDQUOT, and otherwise a plain IOError.
Status ErrnoStatus(std::string_view what, int error);

inline constexpr size_t kLongestMessage = 4000;
// Returns `text`, cut to `most` bytes if it is longer. A remark then takes the
// place of its middle.
std::string Abridged(std::string_view text, size_t most);

// Returns the message of `status` without the name of its code, or that name if
// it has no message.
std::string MessageOf(const Status& status);

// Returns `status` with "`context`: " put before its message. The codes that
// KVRAID uses are kept, and any other becomes IOError.
Status WithContext(std::string_view context, const Status& status);

// Returns NotSupported for a `structure` that a later release wrote. It has
// format version `found`, and this release reads up to `known`.
Status NewerFormat(std::string_view structure, unsigned found, unsigned known);

}  // namespace kvraid

#define KVRAID_RETURN_IF_ERROR(expression)                        \
  do {                                                            \
    if (auto kvraid_status = (expression); !kvraid_status.ok()) { \
      return kvraid_status;                                       \
    }                                                             \
  } while (false)

#endif  // KVRAID_DEVICES_BASE_STATUS_H_
