// A liveness scan finds which of a store's records are live. The layer above
// gives it the locations in every state of the store's databases that can still
// be read, and it counts and marks them group by group. That finds every way
// for a record to die, at no cost to writes.
//
// A scan may take a dead record for a live one, but never the reverse:
//
//   - It covers only the groups that were sealed when it was constructed, and
//     that no writer had pinned. A writer keeps its pin until the record's
//     location is where a scan looks (see OpLog::PinForWriting()), so no record
//     in a covered group is still on its way there. The scan says nothing about
//     any other group.
//   - After that, MappingTables::Count() gives it every location that anyone
//     can read, or could read after a crash. mapping/gc/liveness.h explains why
//     none is missed. If Count() fails or is stopped, the scan is discarded.
//   - A dead record stays dead, since a later reader sees only what was live
//     then or has been written since. The exceptions (deleting table files,
//     repairing a database, restoring a backup) take a Collector::Pause, which
//     invalidates every earlier scan.
//   - Records are marked by address, which a move does not change. The marks
//     are Bloom filters, which have false positives only, and in a group that
//     got no filter every record passes for live.
//   - A group is released unread only if no location led to it. The counts of
//     live bytes are estimates, and never decide whether a record is kept.
//   - The op that releases a group follows, in the op log, the writes that
//     superseded its records. So a crash cannot undo those writes and keep the
//     release: see kvraid/log/deletion_queue.h.

#ifndef KVRAID_KVRAID_GC_LIVENESS_SCAN_H_
#define KVRAID_KVRAID_GC_LIVENESS_SCAN_H_

#include <functional>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "kvraid/store/value_store.h"

namespace kvraid {

// Something that keeps records alive, for the message of a NoSpace error.
struct SpaceHolder {
  std::string what;               // As in "a snapshot of db".
  std::optional<Deadline> since;  // When it began, if its age is of interest.
  // The bytes that it keeps alive and no holder scanned before it does.
  uint64_t bytes = 0;
};

// The addresses that a liveness scan found live, in a Bloom filter for each
// group. The hash has a random salt, so each scan has different false
// positives, and a dead record does not survive for ever.
class Marks {
 public:
  // One group's filter: a range of the 64-bit words that all filters share.
  struct Slice {
    uint32_t start = 0;
    uint32_t words = 0;  // With none, every record is taken for live.
  };

  Marks();

  // Reserves a filter of `words` words. Returns an empty one if the total would
  // overflow.
  Slice Allot(uint32_t words);
  // Allocates and zeroes the filters. Call it after the last Allot().
  void Allocate();
  // Prefetches the word that a later Add() of `address` will change.
  void PrefetchMark(Slice slice, Address address) const;
  // Marks `address` as live. Returns false if it seemed to be marked already.
  bool Add(Slice slice, Address address);
  // Returns false only if `address` was never added.
  bool MayHold(Slice slice, Address address) const;

 private:
  // Returns the index of the word that stands for `address`, and its bits in
  // that word.
  std::pair<size_t, uint64_t> BitsOf(Slice slice, Address address) const;

  uint64_t salt_;
  uint32_t allotted_ = 0;
  std::vector<uint64_t> words_;
};

// What a liveness scan found of one group. A record in it is live (the paper's
// valid-alive) if some readable state has its location. Otherwise it is garbage
// (invalid-alive), and is kept only because the parity covers it.
struct GroupCount {
  static constexpr uint16_t kAllChunks = UINT16_MAX;

  // Returns the address at which the group's range of addresses starts.
  Address first() const { return {first_group, first_position}; }

  GroupId id = 0;
  GroupId first_group = 0;
  uint32_t first_position = 0;
  // The addresses in this group have group ids up to `first_group` plus this.
  // It saturates at UINT32_MAX.
  uint32_t more_groups = 0;
  uint32_t size = 0;     // Bytes of data.
  uint32_t live = 0;     // Bytes of live records.
  uint32_t records = 0;  // The number of live records.
  Marks::Slice marks;
  // Has a bit set for each chunk that may have a live record.
  uint16_t live_chunks = 0;
  bool packed = false;  // False if it holds a large record, or part of one.
  bool moved = false;   // Whether its records were moved here.
};

// One scan of one store. Call BeginHolder() and then Count() for each state,
// and Finish() at the end. Not thread-safe.
class LivenessScan {
 public:
  // While a Condition exists, the scan also stops if `holds` returns false. A
  // scan may have only one at a time.
  class Condition {
   public:
    Condition(LivenessScan& scan, std::function<bool()> holds)
        : scan_(scan), holds_(std::move(holds)) {
      scan_.condition_ = this;
    }
    Condition(const Condition&) = delete;
    Condition& operator=(const Condition&) = delete;
    ~Condition() { scan_.condition_ = nullptr; }

    bool Holds() const { return holds_(); }

   private:
    LivenessScan& scan_;
    const std::function<bool()> holds_;
  };

  // Fixes which groups the scan covers: those of `store` that are sealed and
  // whose writers have finished. The scan stops if `go_on` returns false.
  LivenessScan(OpLog& op_log, InodeId store, std::function<bool()> go_on);

  // Starts on the next state, in which no location may come twice. `what` and
  // `since` are as in SpaceHolder.
  void BeginHolder(std::string what, std::optional<Deadline> since = {});
  // Says that the locations to come may include dead ones, and repeats.
  void MarkApproximate();
  // Counts the record at `location` as live, and its compression dictionary if
  // it names one. Returns false if the scan should stop.
  bool Count(const Location& location);
  // Returns false if the scan should stop.
  bool GoesOn() const {
    return go_on_() && (condition_ == nullptr || condition_->Holds());
  }
  // Completes the counts. Call it after the last Count().
  void Finish() { CountPending(); }

  const std::vector<GroupCount>& counts() const { return counts_; }
  Marks TakeMarks() { return std::move(marks_); }
  const std::vector<SpaceHolder>& holders() const { return holders_; }
  // Whether MarkApproximate() was called.
  bool approximate() const { return approximate_; }

 private:
  // Divides about `bytes` of memory among the groups' filters. It goes by what
  // the previous scan found, which `counts_` still holds at that point.
  void AllotMarks(uint64_t bytes);
  // Builds `bucket_starts_`.
  void IndexGroups();
  // Returns the index in `counts_` of the group that may have `address`, or
  // counts_.size() if the scan covers no such group.
  size_t IndexOf(Address address) const;
  void CountPending();
  void CountPacked(GroupCount& count, const Location& location);
  // Counts as wholly live every group of a large record, from the one at
  // `index`.
  void CountSplit(size_t index, const Location& location);

  const std::function<bool()> go_on_;
  const Condition* condition_ = nullptr;
  std::vector<GroupCount> counts_;  // In the order of their addresses.
  Marks marks_;
  // The moved groups that are damaged. Such a group may be emptied only if its
  // damaged chunks are known to be dead, so its forwarding is kept here to tell
  // which chunk each live record is in.
  std::map<GroupId, ValueGroup> damaged_;
  // The range of addresses is cut into buckets of 2^`bucket_bits_` group ids,
  // and this has the index in `counts_` at which each bucket starts. It keeps a
  // search, of which there is one for each key, within a few cache lines.
  std::vector<uint32_t> bucket_starts_;
  int bucket_bits_ = 0;
  // Locations not yet counted. They are counted many at a time, so that their
  // cache misses overlap.
  std::vector<Location> pending_;
  std::vector<SpaceHolder> holders_;
  bool approximate_ = false;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_GC_LIVENESS_SCAN_H_
