// KVRAID keeps a RocksDB database on an erasure-coded array of drives.
//
// An array is named by a directory that `kvraid create` made. Every path below
// that directory is on the array. To use it, change one line:
//
//   rocksdb::DB* db = nullptr;
//   rocksdb::Status status = kvraid::Open(options, "/srv/array/db", &db);
//
// Link this library before RocksDB's, as the CMake target and pkg-config do.
// DestroyDB, ListColumnFamilies, LoadLatestOptions, BackupEngine and the like
// then reach the array too, with no change.

#ifndef KVRAID_KVRAID_H_
#define KVRAID_KVRAID_H_

#include <rocksdb/db.h>

#include <memory>
#include <string>
#include <vector>

#define KVRAID_API __attribute__((visibility("default")))

namespace kvraid {

// These take and yield what rocksdb::DB's functions of the same names do.
// `name` is a path on an array, or a checkpoint or restored backup of a
// database that was on one; any other path is refused. A new database keeps its
// values apart from the LSM tree unless its options rule that out, which its
// LOG then says. One process at a time may have databases on an array open
// for writing. Any number may open them for reading, beside it or not.

KVRAID_API rocksdb::Status Open(const rocksdb::Options& options,
                                const std::string& name, rocksdb::DB** db);

KVRAID_API rocksdb::Status Open(
    const rocksdb::DBOptions& options, const std::string& name,
    const std::vector<rocksdb::ColumnFamilyDescriptor>& column_families,
    std::vector<rocksdb::ColumnFamilyHandle*>* handles, rocksdb::DB** db);

KVRAID_API rocksdb::Status OpenForReadOnly(
    const rocksdb::Options& options, const std::string& name, rocksdb::DB** db,
    bool error_if_wal_file_exists = false);

KVRAID_API rocksdb::Status OpenForReadOnly(
    const rocksdb::DBOptions& options, const std::string& name,
    const std::vector<rocksdb::ColumnFamilyDescriptor>& column_families,
    std::vector<rocksdb::ColumnFamilyHandle*>* handles, rocksdb::DB** db,
    bool error_if_wal_file_exists = false);

// The same four, as later versions of RocksDB have them.

inline rocksdb::Status Open(const rocksdb::Options& options,
                            const std::string& name,
                            std::unique_ptr<rocksdb::DB>* db) {
  rocksdb::DB* opened = nullptr;
  rocksdb::Status status = Open(options, name, &opened);
  db->reset(opened);
  return status;
}

inline rocksdb::Status Open(
    const rocksdb::DBOptions& options, const std::string& name,
    const std::vector<rocksdb::ColumnFamilyDescriptor>& column_families,
    std::vector<rocksdb::ColumnFamilyHandle*>* handles,
    std::unique_ptr<rocksdb::DB>* db) {
  rocksdb::DB* opened = nullptr;
  rocksdb::Status status =
      Open(options, name, column_families, handles, &opened);
  db->reset(opened);
  return status;
}

inline rocksdb::Status OpenForReadOnly(const rocksdb::Options& options,
                                       const std::string& name,
                                       std::unique_ptr<rocksdb::DB>* db,
                                       bool error_if_wal_file_exists = false) {
  rocksdb::DB* opened = nullptr;
  rocksdb::Status status =
      OpenForReadOnly(options, name, &opened, error_if_wal_file_exists);
  db->reset(opened);
  return status;
}

inline rocksdb::Status OpenForReadOnly(
    const rocksdb::DBOptions& options, const std::string& name,
    const std::vector<rocksdb::ColumnFamilyDescriptor>& column_families,
    std::vector<rocksdb::ColumnFamilyHandle*>* handles,
    std::unique_ptr<rocksdb::DB>* db, bool error_if_wal_file_exists = false) {
  rocksdb::DB* opened = nullptr;
  rocksdb::Status status =
      OpenForReadOnly(options, name, column_families, handles, &opened,
                      error_if_wal_file_exists);
  db->reset(opened);
  return status;
}

// The file system that RocksDB's object registry knows as kvraid://ARRAY. A
// database made through it is in files mode: whole
// files are erasure coded, and values stay in the LSM tree.
KVRAID_API rocksdb::Status NewFileSystem(
    const std::string& array,
    std::unique_ptr<rocksdb::FileSystem>* file_system);

}  // namespace kvraid

#endif  // KVRAID_KVRAID_H_
