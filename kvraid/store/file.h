// A file on the array, such as one of RocksDB's tables or WALs. It is a list of
// groups, of which the last may still be open. What is appended can be read at
// once, and survives the death of the process. It becomes durable with the op
// log's next commit, which Committer::Sync() forces.

#ifndef KVRAID_KVRAID_STORE_FILE_H_
#define KVRAID_KVRAID_STORE_FILE_H_

#include <memory>
#include <span>
#include <string_view>

#include "kvraid/store/volume.h"

namespace kvraid {

// Thread-safe.
class File {
 public:
  struct Range {
    uint64_t offset = 0;
    // The buffer to fill. Read() shortens it only where the file ends.
    std::span<char> bytes;
  };

  explicit File(std::unique_ptr<Volume::Handle> handle)
      : handle_(std::move(handle)), op_log_(handle_->op_log()) {}

  InodeId inode() const { return handle_->inode(); }
  uint64_t size() const;
  // Returns the group with the byte at `offset`, or 0 past the end. Bytes never
  // change within a group, so a cache can tell by this id that its bytes have
  // not been truncated away.
  GroupId GroupAt(uint64_t offset) const;

  // Reads the ranges in parallel.
  Status Read(std::span<Range> ranges) const;
  // Sets `bytes` to `length` bytes from `offset`, or to fewer where the file
  // ends.
  Status Read(uint64_t offset, uint64_t length, std::string* bytes) const;
  // Appends `bytes`. Returns NoSpace if `priority` runs out of room, and some
  // of the bytes may have been appended by then.
  Status Append(std::string_view bytes, SpacePriority priority);
  // Cuts the file short, or extends it with zeros.
  Status Truncate(uint64_t size);
  // Seals the last group, however little it has, so that it goes to the
  // devices, unless the file has no name left. Also sets the modification time.
  Status Finish();

 private:
  const Inode& Self() const REQUIRES(op_log_.mutex()) {
    return *op_log_.catalog().Find(inode());
  }
  void SealLastGroup() REQUIRES(op_log_.mutex());

  const std::unique_ptr<Volume::Handle> handle_;
  OpLog& op_log_;
};

// Copies the bytes of finished reads one after another to `out`. Returns an
// error if a read failed or was short.
Status Concatenate(std::span<const ChunkRead> reads, char* out);

}  // namespace kvraid

#endif  // KVRAID_KVRAID_STORE_FILE_H_
