// Finds room on the array for the appends to one file. How far a file may go
// into the array's reserves depends on what it is for, which is told from its
// name and from how it is written. So a full array can still delete, compact,
// flush and open.

#ifndef KVRAID_MAPPING_FS_FILE_ADMISSION_H_
#define KVRAID_MAPPING_FS_FILE_ADMISSION_H_

#include <rocksdb/file_system.h>

#include "kvraid/store/file.h"
#include "mapping/mount/mount.h"

namespace kvraid {

// Not thread-safe.
class FileAdmission {
 public:
  // `resolved` must outlive this object.
  FileAdmission(const ResolvedPath& resolved,
                const rocksdb::FileOptions& options);

  // Appends `bytes` to `file`, which has `size` bytes so far. If there is no
  // room it waits for the collector, and returns NoSpace only if no garbage is
  // left. A table or OPTIONS file is then truncated to nothing. A packed
  // database's WAL never waits.
  Status Append(File& file, uint64_t size, rocksdb::Env::IOPriority io_priority,
                std::string_view bytes);

 private:
  enum class Kind {
    kTable,
    // A packed database's WAL. Admission has found room for each of its
    // records.
    kAdmittedWal,
    kWal,      // Any other WAL.
    kOptions,  // An open database's OPTIONS file.
    // An open database's MANIFEST, or a small file that it needs in order to
    // open.
    kBookkeeping,
    kOther,
  };

  SpacePriority PriorityOf(uint64_t size, rocksdb::Env::IOPriority io_priority,
                           std::string_view bytes);

  const ResolvedPath& resolved_;
  Kind kind_ = Kind::kOther;
  // For kWal: whether the latest record begins with a deletion.
  bool deleting_ = false;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_FS_FILE_ADMISSION_H_
