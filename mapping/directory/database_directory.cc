#include "mapping/directory/database_directory.h"

#include <rocksdb/file_system.h>
#include <rocksdb/options.h>

#include <cinttypes>
#include <cstdio>

#include "kvraid/settings/text.h"

namespace kvraid {
namespace {

constexpr std::string_view kValueFilePrefix = "OPTIONS-0-kvraid-part-";
constexpr std::string_view kGuardPrefix = "KVRAID packed database, format ";
constexpr uint64_t kVersion = 2;

// Reads up to 512 bytes of a file by random access. That shows the guard line
// even through a PackedFileSystem, which hides it only from sequential reads.
Status ReadAtRandom(rocksdb::FileSystem& files, const std::string& path,
                    std::string* bytes) {
  char scratch[512];
  Slice read;
  std::unique_ptr<rocksdb::FSRandomAccessFile> file;
  KVRAID_RETURN_IF_ERROR(files.NewRandomAccessFile(path, {}, &file, nullptr));
  KVRAID_RETURN_IF_ERROR(
      file->Read(0, sizeof scratch, {}, &read, scratch, nullptr));
  *bytes = read.ToString();
  return Status::OK();
}

}  // namespace

std::string ValueFileName(uint64_t first_group, uint64_t fingerprint) {
  char numbers[48];
  std::snprintf(numbers, sizeof numbers, "%014" PRIx64 "-%016" PRIx64 ".dbtmp",
                first_group, fingerprint);
  return std::string(kValueFilePrefix) + numbers;
}

bool IsValueFileName(std::string_view name) {
  return name.starts_with(kValueFilePrefix) && name.ends_with(".dbtmp");
}

std::string CarriedWalName(uint64_t number, uint64_t size) {
  return std::string(kCarriedWalPrefix) + std::to_string(number) + "-" +
         std::to_string(size) + ".dbtmp";
}

bool IsCarriedWalName(std::string_view name) {
  return name.starts_with(kCarriedWalPrefix);
}

std::optional<uint64_t> WalNumberOf(std::string_view name) {
  if (IsCarriedWalName(name)) {
    name = name.substr(kCarriedWalPrefix.size());
  } else if (!name.ends_with(".log")) {
    return std::nullopt;
  }
  uint64_t number = 0;
  return ParseNumber(name.substr(0, name.find_first_of("-.")), &number).ok()
             ? std::optional(number)
             : std::nullopt;
}

bool IsTablePath(std::string_view path) {
  return path.ends_with(".sst") || path.ends_with(".blob");
}

std::string WalName(uint64_t number) {
  char name[32];
  std::snprintf(name, sizeof name, "%06" PRIu64 ".log", number);
  return name;
}

std::string WalDirectoryOf(const rocksdb::DBOptions& options,
                           const std::string& database) {
  return options.wal_dir.empty() ? database : options.wal_dir;
}

Status DetectMode(rocksdb::FileSystem& files, const std::string& database,
                  DatabaseMode* mode) {
  *mode = DatabaseMode::kAbsent;
  const std::string current = PathIn(database, kCurrentName);
  const Status exists = files.FileExists(current, {}, nullptr);
  if (!exists.ok()) return exists.IsNotFound() ? Status::OK() : exists;
  std::string contents;
  Status read = ReadAtRandom(files, current, &contents);
  if (!read.ok() || GuardSize(contents) == 0) {
    // A tool that does not know of the guard may have rewritten CURRENT.
    const std::string values = PathIn(database, kValuesName);
    *mode = files.FileExists(values, {}, nullptr).ok() ? DatabaseMode::kPacked
                                                       : DatabaseMode::kFiles;
    return read;
  }
  *mode = DatabaseMode::kPacked;
  uint64_t version = 0;
  const size_t end =
      contents.find_first_not_of("0123456789", kGuardPrefix.size());
  KVRAID_RETURN_IF_ERROR(WithContext(
      current, ParseNumber(contents.substr(kGuardPrefix.size(),
                                           end - kGuardPrefix.size()),
                           &version)));
  return version > kVersion ? NewerFormat(database, version, kVersion)
                            : Status::OK();
}

size_t GuardSize(std::string_view contents) {
  return contents.starts_with(kGuardPrefix) ? contents.find('\n') + 1 : 0;
}

std::string_view ManifestNamedBy(std::string_view contents) {
  contents.remove_prefix(GuardSize(contents));
  return contents.substr(0, contents.find('\n'));
}

std::string GuardCurrent(std::string_view contents) {
  return std::string(kGuardPrefix) + std::to_string(kVersion) +
         ": open it with `kvraid run` or kvraid::Open\n" +
         std::string(contents.substr(GuardSize(contents)));
}

}  // namespace kvraid
