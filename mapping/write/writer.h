#ifndef KVRAID_MAPPING_WRITE_WRITER_H_
#define KVRAID_MAPPING_WRITE_WRITER_H_

#include <span>

#include "mapping/gc/liveness.h"
#include "mapping/tree/counters.h"
#include "mapping/write/admission.h"
#include "mapping/write/space_quota.h"
#include "mapping/write/synced_writes.h"
#include "mapping/write/writer_limiter.h"

namespace rocksdb {
struct WriteOptions;
}

namespace kvraid {

// The application's writes to a packed database. Each waits for room, stores
// its values, and then gives the tree their locations. Thread-safe.
class Writer {
 public:
  // `liveness` is null on the host.
  Writer(Tree& tree, Values& values, Admission& admission, SpaceQuota& quota,
         const Liveness* liveness, const Counters& counters, bool read_only);

  // `original` is the batch that `edits` come from, if any.
  Status Write(const rocksdb::WriteOptions& options, std::span<Edit> edits,
               rocksdb::WriteBatch* original);

  // A transaction gives the tree its batch itself. In these three, `write` does
  // that once `edits` have their locations.
  Status Commit(const rocksdb::WriteOptions& options, std::span<Edit> edits,
                Tree::Writing write);
  Status Prepare(const rocksdb::WriteOptions& options, std::span<Edit> edits,
                 const std::string& name, Tree::Writing write,
                 Prepared::Id* id);
  // The edits from `late` on were not prepared. Only if they are large can it
  // be refused for want of room.
  Status CommitPrepared(const rocksdb::WriteOptions& options,
                        std::span<Edit> edits, size_t late, Prepared::Id id,
                        Tree::Writing write);
  Status RollbackPrepared(Prepared::Id id, Tree::Writing write);

 private:
  // Refuses a write in a forked child, in a read-only instance, or beyond the
  // limit of the application's SstFileManager.
  Status CheckCanWrite(const rocksdb::WriteOptions& options,
                       std::span<const Edit> edits);
  // Finds room and stores the values, and then calls `then`. For `tentative`,
  // see Record.
  Status Store(const rocksdb::WriteOptions& options, std::span<Edit> edits,
               bool tentative, Tree::Writing then);
  // Chooses which edits to separate, and returns the form of each edit's value.
  // It returns none if no family compresses.
  std::vector<CompressedValue> Choose(std::span<Edit> edits) const;
  Status TryStore(const rocksdb::WriteOptions& options, std::span<Edit> edits,
                  std::span<const CompressedValue> forms, bool tentative,
                  Tree::Writing then, bool* out_of_room);
  // Stores the values that do not stay in the tree. Sets `due` to a family
  // that may now be due for a flush, if any.
  Status Separate(std::span<Edit> edits, std::span<const CompressedValue> forms,
                  bool tentative, std::vector<GroupPin>* pins,
                  std::shared_ptr<const Family>* due);
  // The tree is so small that it would hardly compact, and a filter would
  // hardly run. So a filtered family is flushed by the bytes of its values, as
  // it would be if they were in its memtable. So is any family if WALs are
  // archived, since only one that has ended can expire.
  void FlushIfDue(const Family& family);
  // Whether the write could be part of another synced one, and none would
  // notice.
  bool CanJoin(const rocksdb::WriteOptions& options,
               std::span<const Edit> edits,
               const rocksdb::WriteBatch* original);
  Status WriteBatch(const rocksdb::WriteOptions& options,
                    std::span<const Edit> edits, rocksdb::WriteBatch* original);
  Status WriteTree(std::span<const Edit> edits, bool unlogged,
                   Tree::Writing write);

  const OwningProcess owner_;
  Tree& tree_;
  Values& values_;
  Admission& admission_;
  SpaceQuota& quota_;
  const Liveness* const liveness_;
  const Counters& counters_;
  const bool read_only_;
  Mount* const mount_;  // Null on the host.
  WriterLimiter limiter_;
  SyncedWrites synced_writes_;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_WRITE_WRITER_H_
