#include "plugin/admin/copy.h"

#include <fcntl.h>
#include <rocksdb/env.h>

#include <cerrno>
#include <cstring>
#include <filesystem>
#include <nlohmann/json.hpp>

#include "devices/base/system_call.h"
#include "mapping/directory/database_directory.h"
#include "mapping/directory/hidden_directories.h"
#include "mapping/directory/other_directories.h"
#include "mapping/mount/snapshots.h"
#include "plugin/admin/control.h"
#include "plugin/admin/host_draft.h"
#include "plugin/admin/operations.h"
#include "plugin/env/process.h"
#include "plugin/open/wal_directory.h"
#include "plugin/share/guest.h"

namespace kvraid {
namespace {

namespace fs = std::filesystem;

// The source or the target of a copy.
struct End : ArrayPath {
  explicit End(const std::string& given)
      : ArrayPath(Mounts().Locate(CanonicalPath(given))),
        path(CanonicalPath(given)) {}

  // Makes a request whose answer does not matter.
  Status Ask(const Message& request) const {
    Message answer;
    return AskArray(root, request, IgnoreProgress, &answer);
  }

  std::string path;
};

// A file or directory to be copied. `path` is relative to the source, and is
// empty for the source itself.
struct Entry {
  std::string Under(const std::string& top) const {
    return path.empty() ? top : ChildOf(top, path);
  }

  // Whether this is one of RocksDB's OPTIONS files. A snapshot of a database's
  // directory has the WALs in that directory, so the copy's `wal_dir` is
  // commented out. It would otherwise lead tools to the original's WALs.
  bool is_options() const {
    return !is_directory && IsOptionsName(NameOf(path));
  }

  std::string path;
  bool is_directory = false;
  uint64_t size = 0;
};

// Refuses a directory on the host if its files are not a whole database, or
// could change while they are read.
Status CheckCopyable(const std::string& directory) {
  if (rocksdb::Env& env = *MountedEnv(); HasBeenOpened(env, directory)) {
    std::string wal_directory;
    std::vector<std::string> wals;
    KVRAID_RETURN_IF_ERROR(SavedWalDirectory(env, directory, &wal_directory));
    if (!wal_directory.empty())
      KVRAID_RETURN_IF_ERROR(ListWals(env, wal_directory, &wals));
    if (!wals.empty())
      return Status::InvalidArgument(
          directory + " has its WALs in " + wal_directory,
          "`kvraid import` makes a whole copy of it");
  }
  if (Placeholder::Read(directory).state != Placeholder::State::kAbsent)
    return Status::InvalidArgument(
        directory, "is a KVRAID placeholder with no data behind it");
  const FileDescriptor file = OpenPath(ChildOf(directory, kLockName), O_RDONLY);
  struct flock lock {
    .l_type = F_WRLCK, .l_whence = SEEK_SET
  };
  return file.valid() && fcntl(file.get(), F_OFD_GETLK, &lock) == 0 &&
                 lock.l_type != F_UNLCK
             ? Status::InvalidArgument(directory,
                                       "is a database that is open; stop its "
                                       "program, or copy a checkpoint")
             : Status::OK();
}

// Appends the entry for `path`, which is relative to `top`, and those for
// everything below it. A directory comes before its contents.
Status ListEntries(const std::string& top, bool on_array,
                   const std::string& path, std::vector<Entry>* entries) {
  rocksdb::Env& env = *MountedEnv();
  Entry entry{path};
  const std::string full = entry.Under(top);
  std::error_code error;
  if (const fs::file_status found = fs::symlink_status(full, error);
      !on_array && fs::exists(found) && !fs::is_directory(found) &&
      !fs::is_regular_file(full, error))
    return Status::InvalidArgument(full, "is neither a file nor a directory");
  KVRAID_RETURN_IF_ERROR(env.IsDirectory(full, &entry.is_directory));
  if (!entry.is_directory)
    KVRAID_RETURN_IF_ERROR(env.GetFileSize(full, &entry.size));
  entries->push_back(entry);
  if (!entry.is_directory) return Status::OK();
  if (!on_array) KVRAID_RETURN_IF_ERROR(CheckCopyable(full));
  std::vector<std::string> names;
  KVRAID_RETURN_IF_ERROR(env.GetChildren(full, &names));
  for (const std::string& name : names)
    KVRAID_RETURN_IF_ERROR(
        ListEntries(top, on_array, ChildOf(path, name), entries));
  return Status::OK();
}

// Where a copy is put together. It is deleted unless it is published.
class Draft {
 public:
  virtual ~Draft() = default;

  virtual Status MakeDirectory(const Entry& entry) = 0;
  // Writes some of a file. The calls for one file come in order, from offset 0.
  virtual Status Write(const Entry& entry, uint64_t offset,
                       std::string_view bytes) = 0;
  virtual Status Publish() = 0;
};

class DraftOnHost : public Draft {
 public:
  explicit DraftOnHost(const std::string& target) : draft_(target) {}

  Status Begin() { return draft_.Begin(); }

  Status MakeDirectory(const Entry& entry) override {
    return MakeHostDirectory(entry.Under(draft_.path()));
  }

  Status Write(const Entry& entry, uint64_t offset,
               std::string_view bytes) override {
    const std::string path = entry.Under(draft_.path());
    if (offset == 0)
      KVRAID_RETURN_IF_ERROR(MountedEnv()->NewWritableFile(path, &file_, {}));
    KVRAID_RETURN_IF_ERROR(file_->Append(bytes));
    if (offset + bytes.size() < entry.size) return Status::OK();
    KVRAID_RETURN_IF_ERROR(file_->Fsync());
    KVRAID_RETURN_IF_ERROR(file_->Close());
    InheritOwner(path);
    return SyncNameOf(path);
  }

  Status Publish() override { return draft_.Publish(); }

 private:
  HostDraft draft_;
  std::unique_ptr<rocksdb::WritableFile> file_;
};

// A draft in the array's hidden directory of pins. Unless it is published, the
// holder deletes it once its pin has gone.
class DraftOnArray : public Draft {
 public:
  explicit DraftOnArray(const End& target) : target_(target) {}

  Status Begin() {
    std::unique_ptr<HostLocks> locks;
    KVRAID_RETURN_IF_ERROR(
        HostLocks::Take(target_.root, Role::kReader, &locks));
    KVRAID_RETURN_IF_ERROR(locks->Pin(number_, &pin_));
    return target_.Ask({{"operation", "vacant"}, {"path", target_.below}});
  }

  // Makes the draft a snapshot of `source`, a directory on the same array, so
  // that the two share their data. It takes the place of MakeDirectory() and
  // Write().
  Status Share(const End& source, SnapshotFor use) {
    KVRAID_RETURN_IF_ERROR(target_.Ask({{"operation", "snapshot"},
                                        {"path", source.below},
                                        {"pin", number_},
                                        {"flush", true},
                                        {"use", use}}));
    KVRAID_RETURN_IF_ERROR(
        target_.Ask({{"operation", "cut"}, {"path", PinnedPath(number_)}}));
    const std::string top = ChildOf(target_.root, PinnedPath(number_));
    std::vector<Entry> entries;
    KVRAID_RETURN_IF_ERROR(ListEntries(top, /*on_array=*/true, "", &entries));
    for (const Entry& entry : entries) {
      std::string text;
      if (!entry.is_options()) continue;
      KVRAID_RETURN_IF_ERROR(
          ReadFileToString(MountedEnv(), entry.Under(top), &text));
      if (!CommentOutWalDirectory(text)) continue;
      for (size_t at = 0; at < text.size(); at += kBytesPerUpload)
        KVRAID_RETURN_IF_ERROR(Write(
            entry, at, std::string_view(text).substr(at, kBytesPerUpload)));
    }
    return Status::OK();
  }

  Status MakeDirectory(const Entry& entry) override {
    return target_.Ask(
        {{"operation", "upload"}, {"path", entry.Under(PinnedPath(number_))}});
  }

  Status Write(const Entry& entry, uint64_t offset,
               std::string_view bytes) override {
    return target_.Ask({{"operation", "upload"},
                        {"path", entry.Under(PinnedPath(number_))},
                        {"offset", offset},
                        {"bytes", bytes}});
  }

  Status Publish() override {
    return target_.Ask({{"operation", "move"},
                        {"from", PinnedPath(number_)},
                        {"to", target_.below}});
  }

 private:
  const End target_;
  const uint64_t number_ = NewPin();
  FileDescriptor pin_;
};

// Copies one file into `draft`, and calls `advance` with the size of each run
// of bytes. Returns TryAgain if the file has changed meanwhile.
Status CopyFile(const std::string& top, bool on_array, const Entry& entry,
                Draft& draft, const std::function<void(uint64_t)>& advance) {
  std::unique_ptr<rocksdb::SequentialFile> file;
  KVRAID_RETURN_IF_ERROR(
      MountedEnv()->NewSequentialFile(entry.Under(top), &file, {}));
  // One more byte is asked for, to see that the file ends where it should.
  std::string scratch(std::min<uint64_t>(entry.size + 1, kBytesPerUpload),
                      '\0');
  uint64_t offset = 0;
  do {
    const uint64_t left = entry.size - offset;
    Slice bytes;
    KVRAID_RETURN_IF_ERROR(
        file->Read(std::min(left + 1, scratch.size()), &bytes, scratch.data()));
    if (bytes.size() != std::min(left, scratch.size()))
      return Status::TryAgain(entry.Under(top),
                              "changed while it was being copied");
    std::memmove(scratch.data(), bytes.data(), bytes.size());
    if (on_array && entry.is_options() && offset == 0)
      CommentOutWalDirectory({scratch.data(), bytes.size()});
    KVRAID_RETURN_IF_ERROR(
        draft.Write(entry, offset, {scratch.data(), bytes.size()}));
    offset += bytes.size();
    advance(bytes.size());
  } while (offset < entry.size);
  return Status::OK();
}

Status CopyEntries(const std::string& top, bool on_array, Draft& draft,
                   const Progress& progress, CopyReport* report) {
  constexpr int kAttemptsPerValueFile = 50;
  std::vector<Entry> entries;
  KVRAID_RETURN_IF_ERROR(ListEntries(top, on_array, "", &entries));
  uint64_t total = 0;
  for (const Entry& entry : entries) total += entry.size;
  const auto advance = [&](uint64_t bytes) {
    report->bytes += bytes;
    progress(report->bytes, std::max(total, report->bytes));
  };
  for (Entry& entry : entries) {
    if (entry.is_directory) {
      KVRAID_RETURN_IF_ERROR(draft.MakeDirectory(entry));
      continue;
    }
    const uint64_t before = report->bytes;
    Status status = CopyFile(top, on_array, entry, draft, advance);
    // A new holder lays a value file out anew, so its size may have changed. It
    // still has the same values, so only this file is copied again.
    for (int attempt = 1;
         status.IsTryAgain() && on_array &&
         IsValueFileName(NameOf(entry.path)) && attempt < kAttemptsPerValueFile;
         ++attempt) {
      report->bytes = before;
      KVRAID_RETURN_IF_ERROR(
          MountedEnv()->GetFileSize(entry.Under(top), &entry.size));
      status = CopyFile(top, on_array, entry, draft, advance);
    }
    KVRAID_RETURN_IF_ERROR(status);
    ++report->files;
  }
  return draft.Publish();
}

Status CopyOnce(const End& source, const End& target, bool database_only,
                const Progress& progress, CopyReport* report) {
  *report = {};
  bool is_directory = false;
  KVRAID_RETURN_IF_ERROR(MountedEnv()->IsDirectory(source.path, &is_directory));
  if (database_only &&
      !MountedEnv()->FileExists(ChildOf(source.path, kCurrentName)).ok())
    return Status::InvalidArgument(source.path, "is not a RocksDB database");

  const SnapshotFor use =
      database_only ? SnapshotFor::kCopying : SnapshotFor::kCopyingTree;
  std::unique_ptr<Draft> draft;
  if (target.on_array()) {
    auto on_array = std::make_unique<DraftOnArray>(target);
    KVRAID_RETURN_IF_ERROR(on_array->Begin());
    if (is_directory && source.root == target.root) {
      report->shared = true;
      KVRAID_RETURN_IF_ERROR(on_array->Share(source, use));
      return on_array->Publish();
    }
    draft = std::move(on_array);
  } else {
    auto on_host = std::make_unique<DraftOnHost>(target.path);
    KVRAID_RETURN_IF_ERROR(on_host->Begin());
    draft = std::move(on_host);
  }
  if (!source.on_array() || !is_directory)
    return CopyEntries(source.path, source.on_array(), *draft, progress,
                       report);

  std::shared_ptr<Guest> guest;
  FileDescriptor pin;
  std::string snapshot;
  Message answer;
  KVRAID_RETURN_IF_ERROR(Guest::Of(Mounts(), source.root, &guest));
  KVRAID_RETURN_IF_ERROR(guest->TakeSnapshot({{"operation", "snapshot"},
                                              {"path", source.below},
                                              {"flush", true},
                                              {"use", use}},
                                             &pin, &snapshot, &answer));
  Status status =
      guest->Ask({{"operation", "cut"}, {"path", snapshot}}, &answer);
  if (status.ok())
    status = CopyEntries(ChildOf(source.root, snapshot), /*on_array=*/true,
                         *draft, progress, report);
  // A snapshot of an idle array exists only in this process's memory, and is
  // gone if a holder has come.
  return status.IsPathNotFound() || status.IsNotFound()
             ? Status::TryAgain(
                   "the array changed hands while it was being read")
             : status;
}

}  // namespace

Status Copy(const std::string& source, const std::string& target,
            bool database_only, const Progress& progress, CopyReport* report) {
  constexpr int kAttempts = 20;
  const End from(source);
  const End to(target);
  if (!from.on_array() && (database_only || !to.on_array()))
    return Status::InvalidArgument(database_only
                                       ? source + " is not on a KVRAID array"
                                       : "neither path is on a KVRAID array");
  Status status = Status::TryAgain();
  for (int attempt = 0; attempt < kAttempts && status.IsTryAgain(); ++attempt)
    status = CopyOnce(from, to, database_only, progress, report);
  return status;
}

}  // namespace kvraid
