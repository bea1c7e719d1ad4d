#include "plugin/env/env_probe.h"

#include <algorithm>
#include <array>

#include "devices/base/status.h"

namespace kvraid {
namespace {

using rocksdb::IODebugContext;
using rocksdb::IOOptions;
using rocksdb::IOStatus;

// What the file system under the Env has seen, while LeavesFilesAlone() asks
// for the file at `path`.
struct Probe {
  std::string path;
  bool asked = false;              // The request reached AnswerProbe().
  const char* appended = nullptr;  // The address of the bytes last appended.
};
thread_local Probe* probe = nullptr;

class ProbeFile : public rocksdb::FSWritableFile {
 public:
  using FSWritableFile::Append;
  IOStatus Append(const Slice& data, const IOOptions& /*options*/,
                  IODebugContext* /*debug*/) override {
    if (probe != nullptr) probe->appended = data.data();
    return IOStatus::OK();
  }
  IOStatus Close(const IOOptions& /*options*/,
                 IODebugContext* /*debug*/) override {
    return IOStatus::OK();
  }
  IOStatus Flush(const IOOptions& /*options*/,
                 IODebugContext* /*debug*/) override {
    return IOStatus::OK();
  }
  IOStatus Sync(const IOOptions& /*options*/,
                IODebugContext* /*debug*/) override {
    return IOStatus::OK();
  }
  uint64_t GetFileSize(const IOOptions& /*options*/,
                       IODebugContext* /*debug*/) override {
    return 0;
  }
};

// Returns a pointer that identifies the class of the file that `env` gives for
// `path`. Returns null unless the path and the very bytes that are written
// reach the arrays' file system. No file is left behind.
const void* ClassOfFile(rocksdb::Env* env, const std::string& path) {
  Probe seen{path};
  probe = &seen;
  std::unique_ptr<rocksdb::WritableFile> file;
  const bool made = env->NewWritableFile(path, &file, {}).ok();
  const bool direct = made && seen.asked && file->Append(path).ok() &&
                      seen.appended == path.data();
  // In the Itanium ABI an object begins with its vtable. There may be no RTTI.
  const void* vtable =
      direct ? *reinterpret_cast<const void* const*>(file.get()) : nullptr;
  file.reset();
  probe = nullptr;
  // The Env bypassed the probe, and so has made a real file somewhere.
  if (made && !seen.asked) env->DeleteFile(path).PermitUncheckedError();
  return vtable;
}

}  // namespace

bool LeavesFilesAlone(rocksdb::Env* env, rocksdb::Env* plain,
                      const std::string& database) {
  if (std::string_view(env->GetFileSystem()->Name()) != "LegacyFileSystem")
    return false;
  // No database has a file with this number.
  return std::ranges::all_of(
      std::array{"/000000.log", "/000000.sst"}, [&](const char* name) {
        const void* own = ClassOfFile(env, database + name);
        return own != nullptr && own == ClassOfFile(plain, database + name);
      });
}

std::unique_ptr<rocksdb::FSWritableFile> AnswerProbe(const std::string& path) {
  if (probe == nullptr || probe->path != path) return nullptr;
  probe->asked = true;
  return std::make_unique<ProbeFile>();
}

}  // namespace kvraid
