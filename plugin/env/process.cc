#include "plugin/env/process.h"

#include <pthread.h>
#include <rocksdb/file_system.h>
#include <rocksdb/version.h>

#include <cstdlib>

#include "devices/base/process_life.h"
#include "mapping/compat/file_system_layer.h"
#include "mapping/directory/database_directory.h"
#include "mapping/directory/packed_env.h"
#include "mapping/fs/array_file_system.h"
#include "plugin/env/env_probe.h"
#include "plugin/share/guest_file_system.h"

namespace kvraid {
namespace {

void (*mount_hook)(const std::shared_ptr<Mount>&) = nullptr;

void RunMountHook(const std::shared_ptr<Mount>& mount) {
  if (mount_hook != nullptr) mount_hook(mount);
}

thread_local bool in_host_file_system = false;

// RocksDB's POSIX file system, for paths that are on no array. When asked to
// map a file for writing, that file system asserts that it is
// FileSystem::Default(). So DefaultFileSystem() returns it, on this thread,
// during each call that may do so.
class HostFileSystem : public FileSystemLayer {
 public:
  using File = std::unique_ptr<rocksdb::FSWritableFile>;

  HostFileSystem() : FileSystemLayer(PosixFileSystem(), nullptr) {}

  rocksdb::IOStatus NewWritableFile(const std::string& path,
                                    const rocksdb::FileOptions& options,
                                    File* file,
                                    rocksdb::IODebugContext* debug) override {
    return AsDefault(
        [&] { return target()->NewWritableFile(path, options, file, debug); });
  }
  rocksdb::IOStatus ReopenWritableFile(
      const std::string& path, const rocksdb::FileOptions& options, File* file,
      rocksdb::IODebugContext* debug) override {
    return AsDefault([&] {
      return target()->ReopenWritableFile(path, options, file, debug);
    });
  }
  rocksdb::IOStatus ReuseWritableFile(const std::string& path,
                                      const std::string& old_path,
                                      const rocksdb::FileOptions& options,
                                      File* file,
                                      rocksdb::IODebugContext* debug) override {
    return AsDefault([&] {
      return target()->ReuseWritableFile(path, old_path, options, file, debug);
    });
  }

 private:
  static rocksdb::IOStatus AsDefault(
      const std::function<rocksdb::IOStatus()>& call) {
    in_host_file_system = true;
    rocksdb::IOStatus status = call();
    in_host_file_system = false;
    return status;
  }
};

// The outermost layer of MountedFileSystem(). It answers the probes of
// env_probe.h, and lets LiftGuardOf() insert a layer below it.
class TopFileSystem : public FileSystemLayer {
 public:
  using FileSystemLayer::FileSystemLayer;

  rocksdb::IOStatus NewWritableFile(
      const std::string& path, const rocksdb::FileOptions& options,
      std::unique_ptr<rocksdb::FSWritableFile>* file,
      rocksdb::IODebugContext* debug) override {
    *file = AnswerProbe(path);
    return *file ? rocksdb::IOStatus::OK()
                 : target()->NewWritableFile(path, options, file, debug);
  }

  void LiftGuardOf(const std::string& database) {
    target_ = NewPackedFileSystem(target_, database);
  }
};

}  // namespace

MountTable& Mounts() {
  static MountTable* const table = [] {
    // A forked child gets a new table. It is built in place, since file systems
    // refer to the table. The old one is not destroyed, since the parent's
    // threads and arrays are not the child's to close.
    pthread_atfork(nullptr, nullptr,
                   [] { new (table) MountTable(RunMountHook); });
    std::atexit([] {
      if (!table->empty()) RunAtExit([] { table->Finish(); });
    });
    return new MountTable(RunMountHook);
  }();
  return *table;
}

void SetMountHook(void (*hook)(const std::shared_ptr<Mount>&)) {
  mount_hook = hook;
}

std::shared_ptr<rocksdb::FileSystem> PosixFileSystem() {
  static auto* const original = Original(&rocksdb::FileSystem::Default);
  return original();
}

const std::shared_ptr<rocksdb::FileSystem>& MountedFileSystem() {
  static const auto* const mounted =
      new std::shared_ptr<rocksdb::FileSystem>(new TopFileSystem(
          NewGuestFileSystem(
              Mounts(),
              NewArrayFileSystem(Mounts(), std::make_shared<HostFileSystem>())),
          kArrayFileSystemName));
  return *mounted;
}

void LiftGuardOf(const std::string& database) {
  static_cast<TopFileSystem&>(*MountedFileSystem()).LiftGuardOf(database);
}

rocksdb::Env* MountedEnv() {
  static rocksdb::Env* const env =
      rocksdb::NewCompositeEnv(MountedFileSystem()).release();
  return env;
}

std::shared_ptr<rocksdb::FileSystem> DefaultFileSystem() {
  return in_host_file_system ? PosixFileSystem() : MountedFileSystem();
}

Status CheckRocksDbVersion() {
  const std::string found =
      rocksdb::GetRocksVersionAsString(/*with_patch=*/false);
  const std::string built =
      std::to_string(ROCKSDB_MAJOR) + "." + std::to_string(ROCKSDB_MINOR);
  if (found == built) return Status::OK();
  return Status::NotSupported("this program uses RocksDB " + found +
                              ", and KVRAID was built for " + built);
}

}  // namespace kvraid
