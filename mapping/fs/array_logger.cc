#include "mapping/fs/array_logger.h"

#include <rocksdb/env.h>
#include <unistd.h>

#include <algorithm>
#include <cstdarg>
#include <cstdio>
#include <ctime>
#include <optional>

#include "kvraid/store/file.h"

namespace kvraid {
namespace {

constexpr int kMaxLineSize = 64 << 10;

// Returns the local time and the thread's id, as in RocksDB's own LOG.
std::string LinePrefix() {
  timespec now{};
  std::tm local{};
  clock_gettime(CLOCK_REALTIME, &now);
  char prefix[64];
  const size_t size = std::strftime(prefix, sizeof prefix, "%Y/%m/%d-%H:%M:%S",
                                    localtime_r(&now.tv_sec, &local));
  std::snprintf(prefix + size, sizeof prefix - size, ".%06ld %d ",
                now.tv_nsec / 1000, gettid());
  return prefix;
}

class ArrayLogger : public rocksdb::Logger {
 public:
  ArrayLogger(std::shared_ptr<Mount> mount,
              std::unique_ptr<Volume::Handle> handle)
      : mount_(std::move(mount)), file_(std::in_place, std::move(handle)) {
    events_.emplace(mount_->event_relay(), *this);
  }
  ~ArrayLogger() override { Close().PermitUncheckedError(); }

  using Logger::Logv;
  void Logv(const char* format, va_list arguments) override {
    if (owner_.in_child()) return;
    va_list measured;
    va_copy(measured, arguments);
    const int size = std::clamp(std::vsnprintf(nullptr, 0, format, measured), 0,
                                kMaxLineSize);
    va_end(measured);
    std::string line = LinePrefix();
    const size_t start = line.size();
    line.resize(start + size);
    std::vsnprintf(&line[start], size + 1, format, arguments);
    if (!line.ends_with('\n')) line += '\n';
    MutexLock lock(mutex_);
    if (file_)
      file_->Append(line, SpacePriority::kNewValues).PermitUncheckedError();
  }

  size_t GetLogFileSize() const override {
    if (owner_.in_child()) return 0;
    MutexLock lock(mutex_);
    return file_ ? file_->size() : 0;
  }

 protected:
  Status CloseImpl() override {
    if (owner_.in_child()) return Status::OK();
    events_.reset();
    MutexLock lock(mutex_);
    file_->Finish().PermitUncheckedError();
    file_.reset();
    mount_.reset();
    return Status::OK();
  }

 private:
  const OwningProcess owner_;
  mutable Mutex mutex_;
  std::shared_ptr<Mount> mount_;
  std::optional<File> file_ GUARDED_BY(mutex_);  // Empty once closed.
  std::optional<EventRelay::Subscription> events_;
};

}  // namespace

Status OpenLogger(const ResolvedPath& resolved,
                  std::shared_ptr<rocksdb::Logger>* logger) {
  std::unique_ptr<Volume::Handle> handle;
  KVRAID_RETURN_IF_ERROR(resolved.mount->volume().Create(
      resolved.path, InodeKind::kFile, &handle));
  *logger = std::make_shared<ArrayLogger>(resolved.mount, std::move(handle));
  return Status::OK();
}

}  // namespace kvraid
