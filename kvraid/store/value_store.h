#ifndef KVRAID_KVRAID_STORE_VALUE_STORE_H_
#define KVRAID_KVRAID_STORE_VALUE_STORE_H_

#include <functional>
#include <memory>
#include <span>
#include <vector>

#include "kvraid/store/forwarding.h"
#include "kvraid/store/volume.h"

namespace kvraid {

struct RecordRead {
  Location location;

  // NotFound if the record has been collected.
  Status status;
  Buffer bytes;
  Record record;  // Points into `bytes`.
};

// The records of some packed groups, read and checked.
struct GroupContents {
  // Why a chunk's records are not among these.
  struct Failure {
    size_t group;  // Its index among those that were read.
    int chunk;
    Status status;
  };

  std::vector<ChunkRead> chunks;
  std::vector<LocatedRecord> records;  // In order. They point into `chunks`.
  std::vector<size_t> ends;            // Of each group's records.
  std::vector<Failure> failures;
};

// Visits a store's sealed groups that may have records in `range`, in the order
// of their addresses, for as long as `visit` returns true.
void ForEachGroup(const Catalog& catalog, InodeId store, AddressRange range,
                  const std::function<bool(const ValueGroup&)>& visit);

// The records of a database and of its copies on the array, by their addresses.
// A Packer adds records, and a Repacker moves them. Thread-safe.
class ValueStore {
 public:
  // `handle` is that of the store's inode.
  explicit ValueStore(std::unique_ptr<Volume::Handle> handle)
      : handle_(std::move(handle)), op_log_(handle_->op_log()) {}

  InodeId inode() const { return handle_->inode(); }
  uint64_t array_id() const { return op_log_.codec().array_id(); }
  Volume& volume() const { return handle_->volume(); }
  OpLog& op_log() const { return op_log_; }
  bool empty() const;
  GroupId adopted_end() const;
  // No record that is added from now on has an address below this group.
  GroupId FirstUnsealed() const;

  // Reads in parallel: one device read for each packed record, wherever it is.
  void Read(std::span<RecordRead> reads) const;
  // Reads the whole of groups, in parallel. A packed group yields a read for
  // each chunk, and another the parts of its run. NotFound if one has been
  // moved or released.
  Status ReadGroups(std::span<const ValueGroup> groups,
                    std::vector<ChunkRead>* reads) const;
  // The same, for packed groups.
  Status ReadRecords(std::span<const ValueGroup> groups,
                     GroupContents* contents) const;

  // What ForEachGroup() would visit at this moment.
  std::vector<ValueGroup> GroupsIn(AddressRange range = {}) const;

  // Seals the groups that are being packed, however little they have.
  Status SealAll();
  // Keeps the groups' `garbage` and `records`. They are in order.
  Status SaveCounts(std::span<const ValueGroup> groups);
  // Takes out the groups `old` and puts in `added`, in one step. Both are in
  // order. The old ones are deleted once that, and so every write before it, is
  // durable. NotFound, with nothing changed, if one of them has gone already.
  Status Replace(std::span<const ValueGroup> old,
                 std::span<const ValueGroup> added = {});
  // Readies it for another array's records, whose addresses are below the group
  // `end` and whose versions are below `version`.
  Status Adopt(GroupId end, uint64_t version);
  // New groups will have ids of `first` or higher.
  Status SkipGroupsBelow(GroupId first);

 private:
  // What one record's read needs: the group, if it is packed, and the end of
  // its parts among those of the round.
  struct Plan {
    ValueGroup value_group;
    size_t end = 0;
  };

  const Inode& Self() const REQUIRES(op_log_.mutex()) {
    return *op_log_.catalog().Find(inode());
  }
  bool PlanRead(const Location& location, ValueGroup* value_group,
                std::vector<ChunkRead>* reads) const REQUIRES(op_log_.mutex());
  Status Finish(const ValueGroup& value_group, std::span<ChunkRead> parts,
                RecordRead* read) const;
  bool Has(const ValueGroup& value_group) const REQUIRES(op_log_.mutex());
  Status Log(const Op& op);

  const std::unique_ptr<Volume::Handle> handle_;
  OpLog& op_log_;
};

// The store that the inode at `path` refers to.
Status OpenStoreOf(Volume& volume, std::string_view path,
                   std::unique_ptr<ValueStore>* store);

}  // namespace kvraid

#endif  // KVRAID_KVRAID_STORE_VALUE_STORE_H_
