#include "kvraid/host/host_epoch.h"

#include <string>

#include "kvraid/settings/text.h"

namespace kvraid {

HostEpoch::HostEpoch(const HostDirectory& directory, const Label& found)
    : directory_(directory) {
  if (std::string text;
      ReadTextFile(directory.File(HostDirectory::kEpoch), &text).ok())
    ParseNumber(Trim(text), &epoch_).PermitUncheckedError();
  was_outdated_ = epoch_ < found.root.epoch || epoch_ > found.epoch;
}

Status HostEpoch::CatchUp(const Label& found) {
  if (!was_outdated_) return Status::OK();
  KVRAID_RETURN_IF_ERROR(directory_.Remove(HostDirectory::kPlaceholderList));
  Record(found);
  return Status::OK();
}

void HostEpoch::Record(const Label& label) {
  if (label.root.epoch != epoch_ &&
      ReplaceHostFile(directory_.File(HostDirectory::kEpoch),
                      std::to_string(label.root.epoch) + "\n")
          .ok())
    epoch_ = label.root.epoch;
}

}  // namespace kvraid
