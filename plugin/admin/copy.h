#ifndef KVRAID_PLUGIN_ADMIN_COPY_H_
#define KVRAID_PLUGIN_ADMIN_COPY_H_

// Copying files and directories as they are: on an array, on to one, or off it.

#include <cstdint>
#include <string>

#include "devices/base/progress.h"
#include "devices/base/status.h"

namespace kvraid {

struct CopyReport {
  uint64_t files = 0;
  uint64_t bytes = 0;
  bool shared = false;  // It is on the source's array, and no byte was copied.
};

// `target` must not exist, and appears only when it is whole. A database on an
// array may be open, and is copied as of one moment. A packed one's copy is a
// checkpoint. With `database_only`, the source must be a database, and its
// subdirectories and LOGs are left out.
Status Copy(const std::string& source, const std::string& target,
            bool database_only, const Progress& progress, CopyReport* report);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_ADMIN_COPY_H_
