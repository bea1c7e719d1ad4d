#ifndef KVRAID_KVRAID_GC_LIVENESS_SCAN_H_
#define KVRAID_KVRAID_GC_LIVENESS_SCAN_H_

#include <functional>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "kvraid/store/value_store.h"

namespace kvraid {

// Something that keeps records alive.
struct SpaceHolder {
  std::string what;               // As in "a snapshot of db".
  std::optional<Deadline> since;  // If its age is of interest.
  uint64_t bytes = 0;             // That no holder before it keeps.
};

// The addresses that a liveness scan found live, in a Bloom filter for each
// group. It may take a dead record for a live one, but never the reverse. Each
// liveness scan errs on different records.
class Marks {
 public:
  struct Slice {
    uint32_t start = 0;
    uint32_t words = 0;  // With none, every record is taken for live.
  };

  Marks();

  Slice Allot(uint32_t words);
  // After the last Allot().
  void Clear();
  // Makes a later Add() faster.
  void Expect(Slice slice, Address address) const;
  // Returns false if it seemed to be there already.
  bool Add(Slice slice, Address address);
  bool MayHold(Slice slice, Address address) const;

 private:
  // The index of the word, and the bits in it.
  std::pair<size_t, uint64_t> BitsOf(Slice slice, Address address) const;

  uint64_t salt_;
  uint32_t allotted_ = 0;
  std::vector<uint64_t> words_;
};

// What a liveness scan found of one group. A record in it is valid-alive if
// some view has its location, and otherwise invalid-alive: kept only for
// parity's sake.
struct GroupCount {
  static constexpr uint16_t kAllChunks = UINT16_MAX;

  Address first() const { return {first_group, first_position}; }

  GroupId id = 0;
  GroupId first_group = 0;
  uint32_t first_position = 0;
  uint32_t more_groups = 0;  // That its addresses have, at most.
  uint32_t size = 0;
  uint32_t live = 0;  // Bytes.
  uint32_t records = 0;
  Marks::Slice marks;
  uint16_t live_chunks = 0;  // A bit for each that may have a live record.
  bool packed = false;
  bool moved = false;
};

// Finds a store's live records from the locations in every view of it. That
// finds each way for a record to die, at no cost to writes. Not thread-safe.
class LivenessScan {
 public:
  // While one exists, the liveness scan also stops if `holds` returns false.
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

  // It covers the groups that are sealed now, and whose writers have finished.
  // So each of their records that is still to be read is in some view from now
  // on. It stops if `go_on` returns false.
  LivenessScan(OpLog& op_log, InodeId store, std::function<bool()> go_on);

  // Starts on a view in which no location comes twice.
  void BeginHolder(std::string what, std::optional<Deadline> since = {});
  // Says that the view may have dead locations too, and some more than once.
  void MarkApproximate();
  // Each returns false if the liveness scan should stop. A location's
  // dictionary is counted with it.
  bool Count(const Location& location);
  bool GoesOn() const {
    return go_on_() && (condition_ == nullptr || condition_->Holds());
  }
  // After the last Count().
  void Finish() { CountPending(); }

  const std::vector<GroupCount>& counts() const { return counts_; }
  Marks TakeMarks() { return std::move(marks_); }
  const std::vector<SpaceHolder>& holders() const { return holders_; }
  bool guessed() const { return guessed_; }

 private:
  // Shares the memory for marks out, by what the last liveness scan found,
  // which the counts have until then.
  void AllotMarks(uint64_t bytes);
  void IndexGroups();
  // The index of the group that may have `address`, or else their number.
  size_t IndexOf(Address address) const;
  void CountPending();
  void CountPacked(GroupCount& count, const Location& location);
  void CountSplit(size_t index, const Location& location);

  const std::function<bool()> go_on_;
  const Condition* condition_ = nullptr;
  std::vector<GroupCount> counts_;  // In the order of their addresses.
  Marks marks_;
  // Moved groups that are damaged, and so may be emptied only if their damaged
  // chunks are known to be dead.
  std::map<GroupId, ValueGroup> damaged_;
  // The range of the addresses is cut into equal buckets, so that a search, of
  // which there is one for each key, stays within a few cache lines.
  std::vector<uint32_t> bucket_starts_;
  int bucket_bits_ = 0;
  // Counted many at a time, so that their cache misses overlap.
  std::vector<Location> pending_;
  std::vector<SpaceHolder> holders_;
  bool guessed_ = false;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_GC_LIVENESS_SCAN_H_
