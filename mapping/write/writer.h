// The application's writes to a packed database. Each finds room, stores its
// large values as records, and then gives the tree their locations. The records
// stay pinned until the tree has taken the write, so the collector cannot take
// them for garbage.
//
// A write that finds no room is refused before the tree sees it. Any records
// that a failed write has stored are garbage, and are collected like any other.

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

// Thread-safe.
class Writer {
 public:
  // `liveness` is null for a database that is not on an array.
  Writer(Tree& tree, Values& values, Admission& admission, SpaceQuota& quota,
         const Liveness* liveness, const Counters& counters, bool read_only);

  // Writes `edits` atomically, and sets the location of each that it separates.
  // `original` is the batch that they come from, or null.
  Status Write(const rocksdb::WriteOptions& options, std::span<Edit> edits,
               rocksdb::WriteBatch* original);

  // The methods below are for transactions, which give the tree their batches
  // themselves. `write` does that, and is called once `edits` have their
  // locations.

  // Commits a transaction that has not been prepared.
  Status Commit(const rocksdb::WriteOptions& options, std::span<Edit> edits,
                Tree::Writing write);
  // Prepares the transaction `name`. Its values stay alive until `id` is
  // committed or rolled back.
  Status Prepare(const rocksdb::WriteOptions& options, std::span<Edit> edits,
                 const std::string& name, Tree::Writing write,
                 PreparedTransactions::Id* id);
  // Commits the prepared transaction `id`. The edits from index `late` on were
  // not prepared. The commit can be refused for want of room only if those are
  // large.
  Status CommitPrepared(const rocksdb::WriteOptions& options,
                        std::span<Edit> edits, size_t late,
                        PreparedTransactions::Id id, Tree::Writing write);
  Status RollbackPrepared(PreparedTransactions::Id id, Tree::Writing write);

 private:
  // Refuses a write in a forked child, in a read-only instance, or beyond the
  // limit of the application's SstFileManager.
  Status CheckCanWrite(const rocksdb::WriteOptions& options,
                       std::span<const Edit> edits);
  // Finds room, stores the values, and calls `then`. It starts again if the
  // values run out of room. For `tentative`, see Record::tentative.
  Status Store(const rocksdb::WriteOptions& options, std::span<Edit> edits,
               bool tentative, Tree::Writing then);
  // Chooses which edits to separate, and returns the form in which to store
  // each edit's value. The result is empty if no column family compresses.
  std::vector<CompressedValue> Choose(std::span<Edit> edits) const;
  // Makes one attempt at Store(). Sets `out_of_room` if the values found no
  // room, in which case `then` has not been called.
  Status TryStore(const rocksdb::WriteOptions& options, std::span<Edit> edits,
                  std::span<const CompressedValue> forms, bool tentative,
                  Tree::Writing then, bool* out_of_room);
  // Stores the values that do not stay in the tree. Sets `due` to a family
  // that may now be due for a flush, if any.
  Status Separate(std::span<Edit> edits, std::span<const CompressedValue> forms,
                  bool tentative, std::vector<GroupPin>* pins,
                  std::shared_ptr<const Family>* due);
  // Starts a flush of `family`, if enough values have been written to it.
  //
  // The tree is so small that it would hardly compact, and a compaction filter
  // would hardly run. So a filtered family is flushed by the bytes of its
  // values, as it would be if they were in its memtable. So is every family if
  // WALs are archived, since a WAL can expire only after a flush has ended it.
  void FlushIfDue(const Family& family);
  // Whether this is a synced write that could be joined with others, with no
  // difference that any caller would notice.
  bool CanJoin(const rocksdb::WriteOptions& options,
               std::span<const Edit> edits,
               const rocksdb::WriteBatch* original);
  // Gives the tree a batch of `edits`: `original` itself, if nothing in it has
  // to be encoded.
  Status WriteBatch(const rocksdb::WriteOptions& options,
                    std::span<const Edit> edits, rocksdb::WriteBatch* original);
  // Runs `write` through Tree::Write(), and then tells the collector and the
  // value cache of the keys.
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
