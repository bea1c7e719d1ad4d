#ifndef KVRAID_KVRAID_STORE_FILE_H_
#define KVRAID_KVRAID_STORE_FILE_H_

#include <memory>
#include <span>
#include <string_view>

#include "kvraid/store/volume.h"

namespace kvraid {

// A file on the array: a list of groups, of which the last may still be open.
// What is appended can be read at once, and survives the death of the process.
// Thread-safe.
class File {
 public:
  struct Range {
    uint64_t offset = 0;
    std::span<char> bytes;  // Shortened only where the file ends.
  };

  explicit File(std::unique_ptr<Volume::Handle> handle)
      : handle_(std::move(handle)), op_log_(handle_->op_log()) {}

  InodeId inode() const { return handle_->inode(); }
  uint64_t size() const;
  // The group with the byte at `offset`, or 0. Bytes never change within a
  // group, so a cache can tell by this that they have not been truncated away.
  GroupId GroupAt(uint64_t offset) const;

  // Reads the ranges in parallel.
  Status Read(std::span<Range> ranges) const;
  Status Append(std::string_view bytes, SpacePriority priority);
  // Cuts the file short, or extends it with zeros.
  Status Truncate(uint64_t size);
  // Sends the last group to the devices, however little it has.
  Status Finish();

 private:
  const Inode& Self() const REQUIRES(op_log_.mutex()) {
    return *op_log_.catalog().Find(inode());
  }
  void SealLastGroup() REQUIRES(op_log_.mutex());

  const std::unique_ptr<Volume::Handle> handle_;
  OpLog& op_log_;
};

// Puts the bytes of finished reads one after another at `out`.
Status Concatenate(std::span<const ChunkRead> reads, char* out);

}  // namespace kvraid

#endif  // KVRAID_KVRAID_STORE_FILE_H_
