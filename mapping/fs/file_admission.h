#ifndef KVRAID_MAPPING_FS_FILE_ADMISSION_H_
#define KVRAID_MAPPING_FS_FILE_ADMISSION_H_

#include <rocksdb/file_system.h>

#include "kvraid/store/file.h"
#include "mapping/mount/mount.h"

namespace kvraid {

// Finds room for the appends to one file. How deep it may go into the array's
// reserves depends on what the file is for, so that a full array still deletes,
// compacts, flushes and opens. Not thread-safe.
class FileAdmission {
 public:
  // `resolved` must outlive it.
  FileAdmission(const ResolvedPath& resolved,
                const rocksdb::FileOptions& options);

  // Appends to `file`, which has `size` bytes. It waits for the collector, so
  // the error is NoSpace only if there is no garbage left.
  Status Append(File& file, uint64_t size, rocksdb::Env::IOPriority io_priority,
                std::string_view bytes);

 private:
  enum class Kind {
    kTable,
    kAdmittedWal,  // A packed database's.
    kWal,
    kOptions,      // An open database's, as is the next.
    kBookkeeping,  // Its MANIFEST, or a small file that it needs to open.
    kOther,
  };

  SpacePriority PriorityOf(uint64_t size, rocksdb::Env::IOPriority io_priority,
                           std::string_view bytes);

  const ResolvedPath& resolved_;
  Kind kind_ = Kind::kOther;
  bool deleting_ = false;  // What the WAL's latest record does.
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_FS_FILE_ADMISSION_H_
