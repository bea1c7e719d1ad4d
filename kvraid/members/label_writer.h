#ifndef KVRAID_KVRAID_MEMBERS_LABEL_WRITER_H_
#define KVRAID_KVRAID_MEMBERS_LABEL_WRITER_H_

#include <memory>

#include "kvraid/members/membership.h"

namespace kvraid {

// Gives both copies of the label on every member in use these contents,
// durably. So damage to either copy never brings back an earlier root.
Status WriteLabels(Membership& membership, uint32_t epoch, JournalRoot root,
                   bool clean = false);

// For a device that has left the array: it can then be used for anything, and
// opens as no array. It may be failing, and that is no error of the array's.
void EraseLabels(const Membership& membership,
                 const std::shared_ptr<Device>& device);

}  // namespace kvraid

#endif  // KVRAID_KVRAID_MEMBERS_LABEL_WRITER_H_
