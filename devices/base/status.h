#ifndef KVRAID_DEVICES_BASE_STATUS_H_
#define KVRAID_DEVICES_BASE_STATUS_H_

#include <rocksdb/slice.h>
#include <rocksdb/status.h>

#include <string>
#include <string_view>

namespace kvraid {

using rocksdb::Slice;
using rocksdb::Status;

// The status for a failed system call: "`what`: <strerror>".
Status ErrnoStatus(std::string_view what, int error);

inline constexpr size_t kLongestMessage = 4000;
// `text`, without its middle if it is longer than `most`.
std::string Abridged(std::string_view text, size_t most);

// The message of `status`, without the name of its code.
std::string MessageOf(const Status& status);

// `status` with "`context`: " put before its message. The kind is kept.
Status WithContext(std::string_view context, const Status& status);

// The refusal of a `structure` that a later release wrote.
Status NewerFormat(std::string_view structure, unsigned found, unsigned known);

}  // namespace kvraid

#define KVRAID_RETURN_IF_ERROR(expression)                        \
  do {                                                            \
    if (auto kvraid_status = (expression); !kvraid_status.ok()) { \
      return kvraid_status;                                       \
    }                                                             \
  } while (false)

#endif  // KVRAID_DEVICES_BASE_STATUS_H_
