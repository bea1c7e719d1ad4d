// The names of the files that a packed database's directory has beside
// RocksDB's own, and the guard line in its CURRENT file.
//
// The extra files are named OPTIONS-0-kvraid-*.dbtmp, because RocksDB restores
// such a name from a backup, deletes it in DestroyDB, and otherwise leaves it
// alone. CURRENT starts with a guard line that RocksDB cannot parse, so that
// without KVRAID the database does not open at all, and never shows its
// locations as values.

#ifndef KVRAID_MAPPING_DIRECTORY_DATABASE_DIRECTORY_H_
#define KVRAID_MAPPING_DIRECTORY_DATABASE_DIRECTORY_H_

#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "devices/base/status.h"

namespace rocksdb {
struct DBOptions;
class Env;
class FileSystem;
}  // namespace rocksdb

namespace kvraid {

// Two of RocksDB's own files.
inline constexpr std::string_view kCurrentName = "CURRENT";
inline constexpr std::string_view kLockName = "LOCK";

// Returns the path of the file `name` in `database`, spelled as RocksDB spells
// it.
inline std::string PathIn(const std::string& database, std::string_view name) {
  return (database + "/").append(name);
}

// What the name of each extra file begins with.
inline constexpr std::string_view kOwnFilePrefix = "OPTIONS-0-kvraid-";
// The inode that refers to the database's store of values.
inline constexpr std::string_view kValuesName = "OPTIONS-0-kvraid-values.dbtmp";
// The name of that inode once it has been deleted, and is kept in the directory
// of the WALs that still need it. See mapping/mount/kept_values.h.
inline constexpr std::string_view kKeptValuesName =
    "OPTIONS-0-kvraid-kept.dbtmp";
// What a value file's name ends with once it has been deleted, and is kept for
// the WALs that still need it.
inline constexpr std::string_view kKeptValueFileEnding = "-kept.dbtmp";
// A file that says which directory has the WALs. Its name sorts after
// kValuesName, so it is still there when the values are deleted.
inline constexpr std::string_view kWalDirectoryName =
    "OPTIONS-0-kvraid-wal-dir.dbtmp";
// A file that says which other directories may have the database's tables.
inline constexpr std::string_view kTableDirectoriesName =
    "OPTIONS-0-kvraid-table-dirs.dbtmp";
// A file with the boundaries at which the value files of the last copy ended.
inline constexpr std::string_view kBoundariesName =
    "OPTIONS-0-kvraid-cuts.dbtmp";
// A marker that exists while locations in the tree may have outlived their
// groups. An open for writing then deletes the keys that have such locations.
inline constexpr std::string_view kPurgeName = "OPTIONS-0-kvraid-purge.dbtmp";
// A marker that exists while the tree is being repaired, and so lacks keys that
// are live.
inline constexpr std::string_view kRepairName = "OPTIONS-0-kvraid-repair.dbtmp";

// Returns the name of a value file, which is a range of a store's groups for a
// copy to take. On the array it is an inode (InodeKind::kValueFile) that stands
// for that range, and anywhere else a real file with the groups' bytes. The
// stored names have "-part-" in them. They sort by `first_group`, and
// `fingerprint` tells value files with different contents apart.
std::string ValueFileName(uint64_t first_group, uint64_t fingerprint);
bool IsValueFileName(std::string_view name);

inline constexpr std::string_view kCarriedWalPrefix = "OPTIONS-0-kvraid-log-";
// Returns the name under which a copy carries the first `size` bytes of the WAL
// with that `number`. See carried_wals.h.
std::string CarriedWalName(uint64_t number, uint64_t size);
bool IsCarriedWalName(std::string_view name);
// Returns the number in the name of a WAL or of a carried WAL, or nullopt for
// any other name.
std::optional<uint64_t> WalNumberOf(std::string_view name);
std::string WalName(uint64_t number);
// Whether `name` is that of a WAL, and not of a carried one.
inline bool IsWalName(std::string_view name) {
  return name.ends_with(".log") && WalNumberOf(name);
}
// Whether `path` is that of a table file or of a blob file.
bool IsTablePath(std::string_view path);
// Returns the directory in which `database` has its WALs under `options`.
std::string WalDirectoryOf(const rocksdb::DBOptions& options,
                           const std::string& database);

enum class DatabaseMode { kAbsent, kFiles, kPacked };

// Finds out whether `database` exists, and whether it is packed. Returns an
// error if its format is newer than this code knows.
Status DetectMode(rocksdb::FileSystem& files, const std::string& database,
                  DatabaseMode* mode);

// Returns the length of the guard line that the `contents` of a CURRENT file
// start with, or 0 if they have none.
size_t GuardSize(std::string_view contents);
// Returns the name of the MANIFEST in the `contents` of a CURRENT file, which
// may have a guard line.
std::string_view ManifestNamedBy(std::string_view contents);
// Returns what CURRENT holds in a packed database, given the `contents` that
// RocksDB would have there. A guard line that they already have is replaced.
std::string GuardCurrent(std::string_view contents);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_DIRECTORY_DATABASE_DIRECTORY_H_
