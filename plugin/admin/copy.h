// `kvraid cp` and `kvraid checkpoint`: copying files and directories as they
// are, within an array, on to one, off one, or between two. A directory that is
// copied within one array shares its data with the source.

#ifndef KVRAID_PLUGIN_ADMIN_COPY_H_
#define KVRAID_PLUGIN_ADMIN_COPY_H_

#include <cstdint>
#include <string>

#include "devices/base/progress.h"
#include "devices/base/status.h"

namespace kvraid {

struct CopyReport {
  uint64_t files = 0;
  uint64_t bytes = 0;
  // Whether the copy shares the source's data, so that no byte was copied.
  bool shared = false;
};

// Copies `source` to `target`, at least one of which must be on an array.
// `target` must not exist, and appears only when it is whole. A database on an
// array may be open, and is copied as of one moment. The copy of a packed
// database is a checkpoint. With `database_only`, the source must be a database
// on an array, and its subdirectories and LOGs are left out.
Status Copy(const std::string& source, const std::string& target,
            bool database_only, const Progress& progress, CopyReport* report);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_ADMIN_COPY_H_
