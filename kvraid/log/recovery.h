// Reading the log back: the journal, and then staging.

#ifndef KVRAID_KVRAID_LOG_RECOVERY_H_
#define KVRAID_KVRAID_LOG_RECOVERY_H_

#include <string>
#include <vector>

#include "kvraid/log/catalog.h"
#include "kvraid/log/journal.h"
#include "kvraid/members/membership.h"

namespace kvraid {

// What the operator has given up, a sentence for each thing. Where a function
// takes a pointer to this, null means that nothing may be given up.
using Losses = std::vector<std::string>;

struct RecoveredLog {
  Catalog catalog;
  Lsn durable = 0;  // How far the journal reaches.
  Lsn head = 0;     // How far staging does.
};

// Writes nothing. Fails, naming the devices, if the log may go on in an entry
// that cannot be read. `log` has an empty catalog.
Status RecoverLog(Membership& membership, Journal& journal,
                  const std::string& staging_path, Losses* losses,
                  RecoveredLog* log);

}  // namespace kvraid

#endif  // KVRAID_KVRAID_LOG_RECOVERY_H_
