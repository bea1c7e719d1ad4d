#ifndef KVRAID_MAPPING_WRITER_H_
#define KVRAID_MAPPING_WRITER_H_

#include <atomic>
#include <span>

#include "mapping/admission.h"
#include "mapping/liveness.h"
#include "mapping/synced_writes.h"
#include "mapping/turnstile.h"

namespace kvraid {

// The application's writes to a packed database. Each waits for room, stores
// its values, and then gives the tree their locations. Thread-safe.
class Writer {
 public:
  // `liveness` is null on the host.
  Writer(Tree& tree, Values& values, Admission& admission,
         const Liveness* liveness);

  // `original` is the batch that `edits` come from, if any.
  Status Write(const rocksdb::WriteOptions& options, std::span<Edit> edits,
               rocksdb::WriteBatch* original);

  // Bytes of separated values for each byte given to the tree, lately.
  double SeparatedRatio() const;

 private:
  Status TryWrite(const rocksdb::WriteOptions& options, std::span<Edit> edits,
                  rocksdb::WriteBatch* original, bool* out_of_room);
  // Stores the values that do not stay in the tree. Sets `due` to a family
  // that may now be due for a flush, if any.
  Status Separate(std::span<Edit> edits, std::vector<Ledger::Hold>* holds,
                  std::shared_ptr<const Family>* due);
  // The tree is so small that it would hardly compact, and a filter would
  // hardly run. So a filtered family is flushed by the bytes of its values, as
  // it would be if they were in its memtable.
  void FlushIfDue(const Family& family);
  // Whether the write could be part of another synced one, and none would
  // notice.
  bool CanJoin(const rocksdb::WriteOptions& options,
               std::span<const Edit> edits,
               const rocksdb::WriteBatch* original);
  Status WriteTree(const rocksdb::WriteOptions& options,
                   std::span<const Edit> edits, rocksdb::WriteBatch* original);

  Tree& tree_;
  Values& values_;
  Admission& admission_;
  const Liveness* const liveness_;
  Mount* const mount_;  // Null on the host.
  Turnstile turnstile_;
  SyncedWrites synced_writes_;

  std::atomic<uint64_t> separated_bytes_ = 0;
  std::atomic<uint64_t> tree_bytes_ = 0;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_WRITER_H_
