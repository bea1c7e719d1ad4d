// What a packed database's directory has beside RocksDB's own files.
//
// Its extra files are named OPTIONS-0-kvraid-*.dbtmp, because RocksDB restores
// such a name from a backup, deletes it in DestroyDB, and otherwise leaves it
// alone. Its CURRENT file starts with a line that RocksDB cannot parse, so that
// without KVRAID it does not open at all, and never shows its locations.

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

// What the names of those files begin with.
inline constexpr std::string_view kOwnFilePrefix = "OPTIONS-0-kvraid-";
// The inode of its values.
inline constexpr std::string_view kValuesName = "OPTIONS-0-kvraid-values.dbtmp";
// The same, once it has been deleted, in the directory of the WALs that need
// it.
inline constexpr std::string_view kKeptValuesName =
    "OPTIONS-0-kvraid-kept.dbtmp";
// What a part's name ends with, once it has been deleted and is kept likewise.
inline constexpr std::string_view kKeptValueFileEnding = "-kept.dbtmp";
// Names that directory. This sorts after the values, and so
// is deleted after them.
inline constexpr std::string_view kWalDirectoryName =
    "OPTIONS-0-kvraid-wal-dir.dbtmp";
// Names the other directories that may have its tables.
inline constexpr std::string_view kTableDirectoriesName =
    "OPTIONS-0-kvraid-table-dirs.dbtmp";
// Where the parts of its last copy ended.
inline constexpr std::string_view kBoundariesName =
    "OPTIONS-0-kvraid-cuts.dbtmp";
// Exists while locations in the mapping may have outlived their groups.
inline constexpr std::string_view kPurgeName = "OPTIONS-0-kvraid-purge.dbtmp";
// Exists while the mapping is being repaired, and lacks keys that are live.
inline constexpr std::string_view kRepairName = "OPTIONS-0-kvraid-repair.dbtmp";

// A part is some of its groups, for a copy to take: on the array an inode that
// stands for a range of them, and anywhere else a value file. Names sort by
// `first_group`, and tell parts with different contents apart.
std::string ValueFileName(uint64_t first_group, uint64_t fingerprint);
bool IsValueFileName(std::string_view name);

inline constexpr std::string_view kCarriedWalPrefix = "OPTIONS-0-kvraid-log-";
// The name under which a copy carries the first `size` bytes of a WAL.
std::string CarriedWalName(uint64_t number, uint64_t size);
bool IsCarriedWalName(std::string_view name);
// The number of the WAL, or of the carried one, that has this name.
std::optional<uint64_t> WalNumberOf(std::string_view name);
std::string WalName(uint64_t number);
// Whether `path` is that of a table file or of a blob file.
bool IsTablePath(std::string_view path);
// Where `database` has its WALs under these options.
std::string WalDirectoryOf(const rocksdb::DBOptions& options,
                           const std::string& database);

enum class DatabaseMode { kAbsent, kFiles, kPacked };

Status DetectMode(rocksdb::FileSystem& files, const std::string& database,
                  DatabaseMode* mode);

// Returns the length of the guard line that the `contents` of a CURRENT file
// start with, or 0 if they have none.
size_t GuardSize(std::string_view contents);
// The MANIFEST that a CURRENT file with these contents names.
std::string_view ManifestNamedBy(std::string_view contents);
// What CURRENT holds in a packed database, given what RocksDB would have there.
std::string GuardCurrent(std::string_view contents);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_DIRECTORY_DATABASE_DIRECTORY_H_
