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
inline constexpr std::string_view kKeptPartEnding = "-kept.dbtmp";
// Names that directory. This sorts after the values, and so
// is deleted after them.
inline constexpr std::string_view kWalDirectoryName =
    "OPTIONS-0-kvraid-wal-dir.dbtmp";
// Names the other directories that may have its tables.
inline constexpr std::string_view kTableDirectoriesName =
    "OPTIONS-0-kvraid-table-dirs.dbtmp";
// Where the parts of its last copy ended.
inline constexpr std::string_view kCutsName = "OPTIONS-0-kvraid-cuts.dbtmp";
// Exists while locations in the mapping may have outlived their groups.
inline constexpr std::string_view kPurgeName = "OPTIONS-0-kvraid-purge.dbtmp";
// Exists while the mapping is being repaired, and lacks keys that are live.
inline constexpr std::string_view kRepairName = "OPTIONS-0-kvraid-repair.dbtmp";

// A part is some of its groups, for a copy to take: on the array an inode that
// stands for a range of them, and anywhere else a value file. Names sort by
// `first_group`, and tell parts with different contents apart.
std::string PartName(uint64_t first_group, uint64_t fingerprint);
bool IsPartName(std::string_view name);

// The name under which a copy carries the first `size` bytes of a WAL.
std::string CarriedWalName(uint64_t number, uint64_t size);
bool IsCarriedWalName(std::string_view name);
// The number of the WAL, or of the carried one, that has this name.
std::optional<uint64_t> WalNumberOf(std::string_view name);
std::string WalName(uint64_t number);
// Where `database` has its WALs under these options.
std::string WalDirectoryOf(const rocksdb::DBOptions& options,
                           const std::string& database);

// For each WAL that a copy carries more of than `wal_directory` has, the path
// that RocksDB would look for, and the path of the carried one.
using CarriedWals = std::map<std::string, std::string>;
Status FindCarriedWals(rocksdb::FileSystem& files, const std::string& database,
                       const std::string& wal_directory, CarriedWals* wals);
// Moves those into place, and deletes the others.
Status RestoreCarriedWals(rocksdb::FileSystem& files,
                          const std::string& database,
                          const std::string& wal_directory);

enum class DatabaseMode { kAbsent, kFiles, kPacked };

Status DetectMode(rocksdb::FileSystem& files, const std::string& database,
                  DatabaseMode* mode);

// The MANIFEST that a CURRENT file with these contents names.
std::string_view ManifestNamedBy(std::string_view contents);
// What CURRENT holds in a packed database, given what RocksDB would have there.
std::string GuardCurrent(std::string_view contents);

// Runs `change`, which sets options of a packed database for this open alone.
// RocksDB then fails to write its OPTIONS file, but goes by them.
void WithoutSavingOptions(const std::function<void()>& change);

// In the property bag of a file's options. It says that the file is a packed
// database's, which finds room for each write before its WAL gets it.
inline constexpr const char* kAdmittedProperty = "kvraid.admitted";

// An Env like `base`, but with those `files`.
Status NewEnvWith(rocksdb::Env* base,
                  std::unique_ptr<rocksdb::FileSystem> files,
                  std::shared_ptr<rocksdb::Env>* env);

// `files`, through which RocksDB can read and write the packed `database`'s
// CURRENT.
std::unique_ptr<rocksdb::FileSystem> NewPackedFileSystem(
    const std::shared_ptr<rocksdb::FileSystem>& files,
    const std::string& database);

// An Env like `base`, through which RocksDB can open the packed `database`. It
// shows the `wals` as if they were in place, for an open that only reads.
Status NewPackedEnv(rocksdb::Env* base, const std::string& database,
                    std::shared_ptr<rocksdb::Env>* env,
                    const CarriedWals& wals = {});

// Has `read` read a database's MANIFEST and then its WALs, and again for as
// long as one of those WALs is deleted meanwhile. Otherwise it could be left
// with the tables from before a flush and no WAL, and so with values that have
// gone.
Status ReadWhileWalsStay(rocksdb::FileSystem& files,
                         const std::string& wal_directory,
                         const std::function<Status()>& read);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_DIRECTORY_DATABASE_DIRECTORY_H_
