#include "mapping/mount/placeholder.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <bit>
#include <cerrno>
#include <cstdio>
#include <filesystem>

#include "devices/base/coding.h"
#include "devices/base/crc32c.h"
#include "devices/base/host_files.h"
#include "devices/base/mix.h"
#include "kvraid/settings/text.h"
#include "mapping/directory/database_directory.h"

namespace kvraid {
namespace {

namespace fs = std::filesystem;

constexpr std::string_view kIdentityFile = "KVRAID";

// No real database gets as far as this number.
constexpr std::string_view kManifest = "MANIFEST-999999999999";
constexpr std::string_view kFirstManifest = "MANIFEST-000001";

constexpr std::string_view kExplanation =
    "# This directory stands for one on a KVRAID array, and has none of its "
    "data.\n"
    "# Removing or renaming it does the same there. To copy it, use `kvraid "
    "cp`.\n";
constexpr std::string_view kComparator =
    "KVRAID placeholder: the data is on the array. Start the program with "
    "`kvraid run`, and copy a database with `kvraid cp`";

// Returns a MANIFEST that names kComparator. It is a log with one record, as
// RocksDB's db/log_format.h and db/version_edit.h define them.
std::string RefusingManifest() {
  enum Tag : uint8_t {
    kComparatorName = 1,
    kLogNumber,
    kNextFile,
    kLastSequence
  };
  constexpr uint32_t kCrcMaskDelta = 0xa282ead8;
  std::string record(1, '\1');  // The type of an unfragmented record.
  PutVarint(&record, kComparatorName);
  PutString(&record, kComparator);
  for (const Tag tag : {kLogNumber, kNextFile, kLastSequence}) {
    PutVarint(&record, tag);
    PutVarint(&record, 0);
  }
  std::string log;
  PutFixed(&log, std::rotr(Crc32c(record), 15) + kCrcMaskDelta);
  PutFixed(&log, static_cast<uint16_t>(record.size() - 1));
  return log + record;
}

bool HasOurCurrent(const std::string& path) {
  std::string text;
  return ReadTextFile(ChildOf(path, kCurrentName), &text).ok() &&
         Trim(text) == kManifest;
}

// Removes a file or an empty directory. It is no error if there is none.
Status Remove(const std::string& path) {
  return std::remove(path.c_str()) == 0 || errno == ENOENT
             ? Status::OK()
             : ErrnoStatus(path, errno);
}

Status RemoveFilesOf(const std::string& path) {
  std::error_code error;
  std::vector<std::string> doomed;
  for (fs::directory_iterator entry(path, error);
       !error && entry != fs::directory_iterator(); entry.increment(error)) {
    if (IsPlaceholderFile(path, entry->path().filename().native()))
      doomed.push_back(entry->path());
  }
  for (const std::string& file : doomed) KVRAID_RETURN_IF_ERROR(Remove(file));
  return doomed.empty() ? Status::OK() : SyncNameOf(doomed.front());
}

void Find(const std::string& root, const std::string& below,
          std::map<std::string, Placeholder>* found) {
  std::error_code error;
  for (fs::directory_iterator entry(ChildOf(root, below), error);
       !error && entry != fs::directory_iterator(); entry.increment(error)) {
    std::error_code ignored;
    const std::string name = entry->path().filename();
    if (name == kFirstManifest || entry->is_symlink(ignored) ||
        !entry->is_directory(ignored))
      continue;
    const std::string path = ChildOf(below, name);
    if (const Placeholder read = Placeholder::Read(entry->path());
        read.is_known())
      (*found)[path] = read;
    Find(root, path, found);
  }
}

}  // namespace

Placeholder Placeholder::Read(const std::string& path) {
  const std::string file = ChildOf(path, kIdentityFile);
  struct stat info {};
  if (lstat(file.c_str(), &info) != 0 && (errno == ENOENT || errno == ENOTDIR))
    return {HasOurCurrent(path) ? State::kUnreadable : State::kAbsent};
  std::string text;
  std::vector<Setting> settings;
  std::map<std::string, uint64_t> fields;
  if (ReadTextFile(file, &text).ok() && ParseSettings(text, &settings).ok()) {
    for (const Setting& setting : settings)
      ParseHex(setting.value, &fields[setting.name]);
  }
  const uint64_t identity = IdentityOnHost(file);
  if (fields["format"] != 1 || fields["directory"] == kNoInode || identity == 0)
    return {State::kUnreadable};
  return {fields["host"] == identity ? State::kOriginal : State::kCopy,
          fields["array"], fields["directory"]};
}

Status WritePlaceholder(const std::string& path, uint64_t array_id,
                        InodeId directory) {
  KVRAID_RETURN_IF_ERROR(MakeHostDirectory(path));
  return ReplaceHostFile(
      ChildOf(path, kIdentityFile), [&](const std::string& draft) {
        return std::string(kExplanation) +
               "format = 1\narray = " + Hex(array_id) +
               "\ndirectory = " + Hex(directory) +
               "\nhost = " + Hex(IdentityOnHost(draft)) + "\n";
      });
}

Status MarkAsDatabase(const std::string& path, bool is_database) {
  const std::string current = ChildOf(path, kCurrentName);
  const std::string manifest = ChildOf(path, kManifest);
  const std::string obstacle = ChildOf(path, kFirstManifest);
  if (HasPlainDatabase(path)) return Status::OK();
  if (!is_database) {
    if (!IsHostDirectory(obstacle)) return Status::OK();
    KVRAID_RETURN_IF_ERROR(Remove(current));
    KVRAID_RETURN_IF_ERROR(Remove(manifest));
    return Remove(obstacle);
  }
  if (!ExistsOnHost(obstacle))
    KVRAID_RETURN_IF_ERROR(MakeHostDirectory(obstacle));
  if (!ExistsOnHost(manifest))
    KVRAID_RETURN_IF_ERROR(ReplaceHostFile(manifest, RefusingManifest()));
  return ExistsOnHost(current)
             ? Status::OK()
             : ReplaceHostFile(current, std::string(kManifest) + "\n");
}

Status RemovePlaceholder(const std::string& path) {
  KVRAID_RETURN_IF_ERROR(RemoveFilesOf(path));
  return rmdir(path.c_str()) == 0 ? SyncNameOf(path) : Status::OK();
}

Status RemoveAllPlaceholders(const std::string& root) {
  const std::map<std::string, Placeholder> found = FindPlaceholders(root);
  for (auto entry = found.rbegin(); entry != found.rend(); ++entry)
    KVRAID_RETURN_IF_ERROR(RemovePlaceholder(ChildOf(root, entry->first)));
  return RemoveFilesOf(root);
}

std::map<std::string, Placeholder> FindPlaceholders(const std::string& root) {
  std::map<std::string, Placeholder> found;
  Find(root, "", &found);
  return found;
}

bool HasPlainDatabase(const std::string& path) {
  std::string text;
  return ReadTextFile(ChildOf(path, kCurrentName), &text).ok() &&
         Trim(text) != kManifest;
}

bool WasMarkedAsDatabase(const std::string& path) {
  // RepairDB moves a MANIFEST into "lost".
  return ExistsOnHost(ChildOf(path, kManifest)) ||
         ExistsOnHost(ChildOf(path + "/lost", kManifest));
}

bool IsNameInPlaceholder(std::string_view name) {
  return name == kIdentityFile || name == kCurrentName || name == kManifest ||
         name == kFirstManifest;
}

bool IsPlaceholderFile(const std::string& path, std::string_view name) {
  if (name.ends_with(".new")) name = name.substr(0, name.rfind('.'));
  if (name == kIdentityFile || name == kManifest) return true;
  const bool is_rocksdbs = name == kCurrentName || name == kFirstManifest ||
                           name == "IDENTITY" || name == kLockName ||
                           name == "LOG" || name.starts_with("LOG.old.");
  return is_rocksdbs && IsHostDirectory(ChildOf(path, kFirstManifest)) &&
         !HasPlainDatabase(path);
}

uint64_t IdentityOnHost(const std::string& file) {
  uint64_t identity = 0;
  // A file system reuses inode numbers at once, but not with the same birth
  // time.
  for (const std::string& path : {file, std::string(ParentOf(file))}) {
    struct statx info {};
    if (statx(AT_FDCWD, path.c_str(), 0, STATX_INO | STATX_BTIME, &info) != 0)
      return 0;
    if ((info.stx_mask & STATX_BTIME) == 0) info.stx_btime = {};
    identity = Mix(Mix(Mix(identity + info.stx_ino) + info.stx_btime.tv_sec) +
                   info.stx_btime.tv_nsec);
  }
  return identity | 1;
}

}  // namespace kvraid
