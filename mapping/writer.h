#ifndef KVRAID_MAPPING_WRITER_H_
#define KVRAID_MAPPING_WRITER_H_

#include <atomic>
#include <span>

#include "mapping/mover.h"
#include "mapping/synced_writes.h"
#include "mapping/turnstile.h"

namespace kvraid {

// The application's writes to a packed database. Each waits for room, stores
// its values, and then gives the tree their locations. Thread-safe.
class Writer {
 public:
  Writer(Tree& tree, Values& values, Mover& mover);

  // `original` is the batch that `edits` come from, if any.
  Status Write(const rocksdb::WriteOptions& options, std::span<Edit> edits,
               rocksdb::WriteBatch* original);

  // Bytes of separated values for each byte given to the tree, lately.
  double SeparatedRatio() const;

 private:
  Status Admit(std::span<const Edit> edits, bool may_wait);
  Status TryWrite(const rocksdb::WriteOptions& options, std::span<Edit> edits,
                  rocksdb::WriteBatch* original, bool* out_of_room);
  // Stores the values that do not stay in the tree.
  Status Separate(std::span<Edit> edits);
  // Whether the write could be part of another synced one, and none would
  // notice.
  bool CanJoin(const rocksdb::WriteOptions& options,
               std::span<const Edit> edits,
               const rocksdb::WriteBatch* original);
  Status WriteTree(const rocksdb::WriteOptions& options,
                   std::span<const Edit> edits, rocksdb::WriteBatch* original);

  Tree& tree_;
  Values& values_;
  Mover& mover_;
  Mount* const mount_;  // Null on the host.
  Turnstile turnstile_;
  SyncedWrites synced_writes_;

  std::atomic<uint64_t> separated_bytes_ = 0;
  std::atomic<uint64_t> tree_bytes_ = 0;
  // Bytes that the tree may take before the array's room is looked at again.
  std::atomic<int64_t> tree_allowance_ = 0;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_WRITER_H_
