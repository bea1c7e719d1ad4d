#include "devices/base/status.h"

#include <cerrno>
#include <system_error>

namespace kvraid {

Status ErrnoStatus(std::string_view what, int error) {
  const std::string name = Abridged(what, kLongestMessage);
  what = name;
  const std::string reason = std::generic_category().message(error);
  switch (error) {
    case ENOENT:
      return Status::PathNotFound(what, reason);
    case ENOSPC:
    case EDQUOT:
      return Status::NoSpace(what, reason);
    default:
      return Status::IOError(what, reason);
  }
}

std::string Abridged(std::string_view text, size_t most) {
  if (text.size() <= most) return std::string(text);
  const std::string gap =
      " [" + std::to_string(text.size() - most) + " bytes left out] ";
  return std::string(text.substr(0, most - most / 4))
      .append(gap)
      .append(text.substr(text.size() - most / 4));
}

std::string MessageOf(const Status& status) {
  return status.getState() != nullptr ? status.getState() : status.ToString();
}

Status WithContext(std::string_view context, const Status& status) {
  if (status.ok()) return status;
  const std::string message = Abridged(MessageOf(status), kLongestMessage);
  if (status.IsNoSpace()) return Status::NoSpace(context, message);
  if (status.IsPathNotFound()) return Status::PathNotFound(context, message);
  switch (status.code()) {
    case Status::kNotFound:
      return Status::NotFound(context, message);
    case Status::kCorruption:
      return Status::Corruption(context, message);
    case Status::kNotSupported:
      return Status::NotSupported(context, message);
    case Status::kInvalidArgument:
      return Status::InvalidArgument(context, message);
    case Status::kBusy:
      return Status::Busy(context, message);
    case Status::kAborted:
      return Status::Aborted(context, message);
    case Status::kTimedOut:
      return Status::TimedOut(context, message);
    case Status::kTryAgain:
      return Status::TryAgain(context, message);
    default:
      return Status::IOError(context, message);
  }
}

Status NewerFormat(std::string_view structure, unsigned found, unsigned known) {
  return Status::NotSupported(std::string(structure) + " has format version " +
                              std::to_string(found) +
                              ", and this release reads up to version " +
                              std::to_string(known) + "; use a newer KVRAID");
}

}  // namespace kvraid
