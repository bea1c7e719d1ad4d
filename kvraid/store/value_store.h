// A store has the records of a database and of its copies on the array. This
// reads them by address, wherever they have been moved to (see forwarding.h),
// and lists and replaces their groups. A Packer adds records, and a Repacker
// moves them.
//
// A read gives a record that has passed its checksum, or an error. It pins the
// groups that it uses, so it is safe while the collector moves or frees them.

#ifndef KVRAID_KVRAID_STORE_VALUE_STORE_H_
#define KVRAID_KVRAID_STORE_VALUE_STORE_H_

#include <functional>
#include <memory>
#include <span>
#include <vector>

#include "kvraid/store/forwarding.h"
#include "kvraid/store/volume.h"

namespace kvraid {

// The read of one record. The caller sets `location`, and gets the rest.
struct RecordRead {
  Location location;

  // NotFound if the record has been collected.
  Status status;
  Buffer bytes;
  Record record;  // Points into `bytes`.
};

// The records of some packed groups, read and checked.
struct GroupContents {
  // A chunk that could not be read or parsed, so that `records` lacks some or
  // all of its records.
  struct Failure {
    size_t group;  // Its group's index among the groups that were read.
    int chunk;
    Status status;
  };

  std::vector<ChunkRead> chunks;
  std::vector<LocatedRecord> records;  // In order. They point into `chunks`.
  // For each group, the index in `records` at which its records end.
  std::vector<size_t> ends;
  std::vector<Failure> failures;
};

// Visits a store's sealed groups that may have records in `range`, in the order
// of their addresses, for as long as `visit` returns true.
void ForEachGroup(const Catalog& catalog, InodeId store, AddressRange range,
                  const std::function<bool(const ValueGroup&)>& visit);

// Thread-safe.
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
  // Returns the group id below which addresses came from another array.
  GroupId adopted_end() const;
  // Returns a group id that no record appended from now on will be below.
  GroupId FirstUnsealed() const;

  // Reads the records in parallel, and sets each one's status. A packed record
  // takes one device read, whether or not it has been moved.
  void Read(std::span<RecordRead> reads) const;
  // Reads whole groups in parallel. A packed group adds a read for each chunk
  // to `reads`, and another group the reads of its run. Each read has a status
  // of its own. Returns NotFound if a group has been moved or released.
  Status ReadGroups(std::span<const ValueGroup> groups,
                    std::vector<ChunkRead>* reads) const;
  // Reads packed groups as ReadGroups() does, and parses their records.
  Status ReadRecords(std::span<const ValueGroup> groups,
                     GroupContents* contents) const;

  // Returns the groups that ForEachGroup() would visit at this moment.
  std::vector<ValueGroup> GroupsIn(AddressRange range = {}) const;

  // Seals the groups that are being packed, however little they have.
  Status SealAll();
  // Records the `garbage` and `records` of `groups` in the catalog, skipping
  // any that have gone. They must be in the order of their addresses.
  Status SaveCounts(std::span<const ValueGroup> groups);
  // Takes out the groups `old` and puts in `added`, in one op. Both must be in
  // the order of their addresses. The old groups are deleted once that op, and
  // so every write before it, is durable. Returns NotFound, with nothing
  // changed, if an old group has gone already, or if a group that is to stay
  // lies within the range of an added one.
  Status Replace(std::span<const ValueGroup> old,
                 std::span<const ValueGroup> added = {});
  // Readies the store for another array's records, whose addresses are below
  // the group `end` and whose versions are below `version`. Neither bound is
  // ever lowered, so 0 leaves it as it is.
  Status Adopt(GroupId end, uint64_t version);
  // Makes the array give new groups ids of `first` or higher.
  Status SkipGroupsBelow(GroupId first);

 private:
  // The plan for reading one record: its group, which matters if it is packed,
  // and the index at which its chunk reads end among those of the batch.
  struct Plan {
    ValueGroup value_group;
    size_t end = 0;
  };

  const Inode& Self() const REQUIRES(op_log_.mutex()) {
    return *op_log_.catalog().Find(inode());
  }
  // Adds the chunk reads for the record at `location`, and sets `value_group`
  // to what is needed to parse them. Returns false if the record has gone.
  bool PlanRead(const Location& location, ValueGroup* value_group,
                std::vector<ChunkRead>* reads) const REQUIRES(op_log_.mutex());
  // Joins and parses the chunk reads `parts` into `read`. If the record is
  // larger than a batch, it performs those reads first.
  Status Finish(const ValueGroup& value_group, std::span<ChunkRead> parts,
                RecordRead* read) const;
  bool Has(const ValueGroup& value_group) const REQUIRES(op_log_.mutex());
  Status Log(const Op& op);

  const std::unique_ptr<Volume::Handle> handle_;
  OpLog& op_log_;
};

// Opens the store that the inode at `path` refers to.
Status OpenStoreOf(Volume& volume, std::string_view path,
                   std::unique_ptr<ValueStore>* store);

}  // namespace kvraid

#endif  // KVRAID_KVRAID_STORE_VALUE_STORE_H_
