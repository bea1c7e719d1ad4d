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

// Open() and OpenForReadOnly() have the parameters and results of rocksdb::DB's
// functions of the same names.
//
// `name` must be a path on an array, or a checkpoint or restored backup of a
// database that was on one. Any other path is refused. A new database keeps its
// values apart from the LSM tree, unless its options rule that out, in which
// case its LOG gives the reason.
//
// Only one process at a time may have databases on an array open for writing.
// Any number of processes may open them for reading, with or without a writer.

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

// These overloads return the database in a std::unique_ptr, as later versions
// of RocksDB do.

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

// Makes the file system that RocksDB's object registry knows as kvraid://ARRAY.
// `array` is the array's directory. A database made through this file system is
// in files mode: whole files are erasure coded, and values stay in the LSM
// tree.
KVRAID_API rocksdb::Status NewFileSystem(
    const std::string& array,
    std::unique_ptr<rocksdb::FileSystem>* file_system);

}  // namespace kvraid

#endif  // KVRAID_KVRAID_H_
