// Opens files and directories on an array as RocksDB's kinds of open file.
// Every `resolved` path here must be on an array.
//
// Appended bytes survive the death of the process at once, and a sync of any
// file or directory makes all of the array's writes durable. No file claims to
// use direct I/O, since RocksDB would then stop calling Sync().

#ifndef KVRAID_MAPPING_FS_ARRAY_FILES_H_
#define KVRAID_MAPPING_FS_ARRAY_FILES_H_

#include <rocksdb/file_system.h>

#include <memory>

#include "mapping/mount/mount.h"

namespace kvraid {

inline rocksdb::IOStatus ToIo(Status status) {
  return rocksdb::status_to_io_status(std::move(status));
}

// Opens a file to be read from start to end. An inode that refers to a store
// reads as a value file with the bytes of its groups.
Status OpenSequentialFile(const ResolvedPath& resolved,
                          std::unique_ptr<rocksdb::FSSequentialFile>* file);
// Opens a file whose reads go through the mount's file cache, unless `options`
// ask for direct reads. Returns NotSupported for an inode that refers to a
// store.
Status OpenRandomAccessFile(const ResolvedPath& resolved,
                            const rocksdb::FileOptions& options,
                            std::unique_ptr<rocksdb::FSRandomAccessFile>* file);
// Creates an empty file, in place of any that exists. With `keep`, it opens an
// existing file for appending instead.
Status OpenWritableFile(const ResolvedPath& resolved,
                        const rocksdb::FileOptions& options, bool keep,
                        std::unique_ptr<rocksdb::FSWritableFile>* file);
Status OpenDirectory(const ResolvedPath& resolved,
                     std::unique_ptr<rocksdb::FSDirectory>* directory);
// Gives the number of bytes that reading the file would yield. For an inode
// that refers to a store, that is the size of its value file.
Status ReadableSize(const ResolvedPath& resolved, uint64_t* size);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_FS_ARRAY_FILES_H_
