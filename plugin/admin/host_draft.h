// Makes a new file or directory appear on the host only when it is whole. It is
// put together in a folder beside its target, and then renamed into place.
//
// A draft that is not published is deleted by the destructor, or, if this
// process is killed, by the next draft for the same target.

#ifndef KVRAID_PLUGIN_ADMIN_HOST_DRAFT_H_
#define KVRAID_PLUGIN_ADMIN_HOST_DRAFT_H_

#include <string>

#include "devices/base/file_descriptor.h"

namespace kvraid {

class HostDraft {
 public:
  explicit HostDraft(const std::string& target)
      : target_(target), folder_(target + ".kvraid-partial") {}
  HostDraft(const HostDraft&) = delete;
  HostDraft& operator=(const HostDraft&) = delete;
  ~HostDraft();

  // Makes and locks the folder. Fails if the target exists and is not an empty
  // directory, or if another process is making the same target.
  Status Begin();
  // Where the caller is to make the file or directory. Nothing is there at
  // first.
  std::string path() const { return folder_ + "/copy"; }
  // Renames path() to the target, and makes the new name durable.
  Status Publish() const;

 private:
  const std::string target_;
  const std::string folder_;
  FileDescriptor lock_;  // On the folder.
};

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_ADMIN_HOST_DRAFT_H_
