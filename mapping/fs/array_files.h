// RocksDB's kinds of open file, on the array. None claims direct I/O, since
// RocksDB then stops calling Sync().

#ifndef KVRAID_MAPPING_FS_ARRAY_FILES_H_
#define KVRAID_MAPPING_FS_ARRAY_FILES_H_

#include <rocksdb/file_system.h>

#include <memory>

#include "mapping/mount/mount.h"

namespace kvraid {

inline rocksdb::IOStatus ToIo(Status status) {
  return rocksdb::status_to_io_status(std::move(status));
}

// An inode of values reads as a value file.
Status OpenSequentialFile(const ResolvedPath& resolved,
                          std::unique_ptr<rocksdb::FSSequentialFile>* file);
Status OpenRandomAccessFile(const ResolvedPath& resolved,
                            const rocksdb::FileOptions& options,
                            std::unique_ptr<rocksdb::FSRandomAccessFile>* file);
// With `keep`, appends to the file if it exists.
Status OpenWritableFile(const ResolvedPath& resolved,
                        const rocksdb::FileOptions& options, bool keep,
                        std::unique_ptr<rocksdb::FSWritableFile>* file);
Status OpenDirectory(const ResolvedPath& resolved,
                     std::unique_ptr<rocksdb::FSDirectory>* directory);
// The number of bytes that reading it would give.
Status ReadableSize(const ResolvedPath& resolved, uint64_t* size);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_FS_ARRAY_FILES_H_
