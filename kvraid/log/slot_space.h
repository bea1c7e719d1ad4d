// Decides which slots get a group's chunks, and says how much more will fit.
// Slots may have any sizes, and none gets two chunks of one group.
//
// A group has `width` positions, one for each chunk. Groups with T bytes in
// each position fit if the slots' free bytes, each counted up to T, add up to T
// times the width. The room is the largest such T. A slot with about T bytes
// free or more must get a chunk of every group, or the room would shrink by
// more than the group takes. The other chunks go to the slots that are least
// full, so that all fill and wear at the same pace.

#ifndef KVRAID_KVRAID_LOG_SLOT_SPACE_H_
#define KVRAID_KVRAID_LOG_SLOT_SPACE_H_

#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "kvraid/groups/group_codec.h"
#include "kvraid/members/label.h"

namespace kvraid {

// Returns the bytes that groups of `width` chunks can put in each position,
// given the slots' capacities. No slot can use more than that, however large it
// is, as it holds at most one chunk of a group.
uint64_t UsableCapacity(std::span<const uint64_t> capacities, int width);

// It is cheap to make, and points into the spans that it is given, which must
// not change while it is in use.
class SlotSpace {
 public:
  // Takes a group's chunk at `position` to `slot`.
  struct Move {
    int position = 0;
    int slot = 0;
  };

  // `capacities` and `used` give bytes for each slot, and a capacity of 0 marks
  // one that is vacant or leaving. Each slot keeps `reserve` bytes free, for
  // the journal and for recovery. No chunk has more than `largest_chunk` bytes.
  SlotSpace(const GroupCodec& codec, std::span<const uint64_t> capacities,
            std::span<const uint64_t> used, uint64_t reserve,
            uint64_t largest_chunk);

  // Returns the space that the slots would have with other capacities or use.
  SlotSpace With(std::span<const uint64_t> capacities,
                 std::span<const uint64_t> used) const {
    return {codec_, capacities, used, static_cast<uint64_t>(reserve_),
            largest_chunk_};
  }

  // Returns the bytes that each position can still take, leaving room for what
  // must come off the leaving slots. It is negative if a reserve has been used.
  int64_t Room() const;
  // Returns what Room() would be with the chunks spread as well as they can be.
  int64_t RoomOnceSpread() const;
  // Whether the slot's chunks leave its reserve free.
  bool KeepsReserve(int slot) const { return Free(slot) + margin_ >= 0; }

  // Returns the slots for a new group whose largest chunk takes `footprint`
  // bytes of a device.
  SlotSet SlotsForGroup(uint64_t footprint) const;
  // Returns the slots that keep their reserve, or if those are fewer than a
  // group's width, that many with the most bytes free.
  SlotSet SlotsForJournal() const;

  // Returns the move of one chunk of `group` to one of `targets` that does most
  // to empty a leaving slot, or else to even out the others. Returns nothing if
  // the gain would not be worth the wear.
  std::optional<Move> BestMove(const Group& group,
                               const SlotSet& targets) const;
  // Estimates how many bytes the moves of BestMove() would shift in all.
  uint64_t BytesToMove() const;
  // Whether the slots are so uneven that it is worth looking for moves.
  bool IsUneven() const;

 private:
  int slots() const { return static_cast<int>(capacities_.size()); }
  bool Receives(int slot) const { return capacities_[slot] > 0; }
  // These return the bytes that chunks may take on `slot` in all, and how many
  // of those are unused.
  int64_t Size(int slot) const;
  int64_t Free(int slot) const;
  // Returns the share of Size() that is used, once `change` bytes are added. It
  // is infinite for a leaving slot, which therefore counts as the fullest.
  double Fill(int slot, int64_t change = 0) const;
  // Returns Room(), without regard to leaving slots.
  int64_t RoomAsPlaced() const;
  // Returns the bytes that each slot would hold if chunks were spread evenly.
  std::vector<uint64_t> FairShares() const;

  const GroupCodec& codec_;
  const int width_;
  const std::span<const uint64_t> capacities_;
  const std::span<const uint64_t> used_;
  const int64_t reserve_;
  const uint64_t largest_chunk_;
  int receivers_ = 0;           // The number of slots that take new chunks.
  uint64_t leaving_bytes_ = 0;  // Still on the slots that take none.
  // If there are more slots than a group needs, each counts as this many bytes
  // smaller, so that a chunk fits on any slot whose Free() is positive.
  int64_t margin_ = 0;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_LOG_SLOT_SPACE_H_
