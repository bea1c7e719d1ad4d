// A base class for sequential files whose bytes arrive in pieces of the
// source's choosing. It serves RocksDB's reads and skips from a buffer. A
// failed read yields no bytes, and is reported to the thread's ReplayWatch.

#ifndef KVRAID_MAPPING_FS_BUFFERED_FILE_H_
#define KVRAID_MAPPING_FS_BUFFERED_FILE_H_

#include <rocksdb/file_system.h>

#include <algorithm>
#include <string>

#include "devices/base/status.h"
#include "mapping/fs/replay_watch.h"

namespace kvraid {

// Not thread-safe.
class BufferedSequentialFile : public rocksdb::FSSequentialFile {
 public:
  rocksdb::IOStatus Read(size_t n, const rocksdb::IOOptions& /*options*/,
                         Slice* result, char* scratch,
                         rocksdb::IODebugContext* /*debug*/) override {
    size_t done = 0;
    Status status = Take(n, scratch, &done);
    // An error must not look like the end of the file.
    *result = {scratch, status.ok() ? done : 0};
    return rocksdb::status_to_io_status(std::move(status));
  }

  rocksdb::IOStatus Skip(uint64_t n) override {
    size_t done = 0;
    return rocksdb::status_to_io_status(Take(n, nullptr, &done));
  }

 protected:
  // Replaces `buffer` by the file's next bytes. Leaves it empty at the end.
  virtual Status Refill(std::string* buffer) = 0;

 private:
  // Consumes bytes until `*done` reaches `n` or the file ends, and copies them
  // to `out` unless that is null.
  Status Take(size_t n, char* out, size_t* done) {
    while (*done < n) {
      if (taken_ == buffer_.size()) {
        taken_ = 0;
        Status status = Refill(&buffer_);
        if (!status.ok()) {
          buffer_.clear();
          ReplayWatch::OnFailure(status);
        }
        if (buffer_.empty()) return status;
      }
      const size_t part = std::min(n - *done, buffer_.size() - taken_);
      if (out != nullptr) buffer_.copy(out + *done, part, taken_);
      taken_ += part;
      *done += part;
    }
    return Status::OK();
  }

  std::string buffer_;
  size_t taken_ = 0;  // Bytes of `buffer_` that have been consumed.
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_FS_BUFFERED_FILE_H_
