#ifndef KVRAID_TESTS_PACKAGE_KNOWN_COPIES_H_
#define KVRAID_TESTS_PACKAGE_KNOWN_COPIES_H_

#include <kvraid/kvraid.h>

#include <string>

// A database with each kind of copy, whose contents never change. It uses
// nothing but the public interface, so any release can write it. The archives
// stored/copies-*.tar.xz and stored/full-*.tar.xz have what they wrote.
//
// `place` has the array's directory, named "array", and the copies on the host.
namespace kvraid::known_copies {

using rocksdb::Status;

// Leaves the database open, for the caller to end as a crash does.
Status Write(const std::string& place);
// Opens the database and each copy, and restores each backup. Keys that begin
// with "~" are the caller's.
Status Check(const std::string& place);
// The same for the databases that are on the array, and without writing.
Status CheckReadOnly(const std::string& place);

// Overwrites values under a snapshot until the array is full.
Status Fill(const std::string& place);
// Opens that for writing, checks it, deletes half, and writes it all again.
Status CheckFilled(const std::string& place);

}  // namespace kvraid::known_copies

#endif  // KVRAID_TESTS_PACKAGE_KNOWN_COPIES_H_
