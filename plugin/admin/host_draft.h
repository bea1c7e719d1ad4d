#ifndef KVRAID_PLUGIN_ADMIN_HOST_DRAFT_H_
#define KVRAID_PLUGIN_ADMIN_HOST_DRAFT_H_

#include <string>

#include "devices/base/file_descriptor.h"

namespace kvraid {

// Where a file or directory is put together on the host, beside its target. It
// is deleted unless it is published: by the next draft for the same target, if
// this process is killed.
class HostDraft {
 public:
  explicit HostDraft(const std::string& target)
      : target_(target), folder_(target + ".kvraid-partial") {}
  HostDraft(const HostDraft&) = delete;
  HostDraft& operator=(const HostDraft&) = delete;
  ~HostDraft();

  // Refuses a target that is anything but an empty directory, or that another
  // process is making.
  Status Begin();
  // Nothing is there at first.
  std::string path() const { return folder_ + "/copy"; }
  Status Publish() const;

 private:
  const std::string target_;
  const std::string folder_;
  FileDescriptor lock_;  // On the folder.
};

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_ADMIN_HOST_DRAFT_H_
