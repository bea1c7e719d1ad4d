#ifndef KVRAID_KVRAID_LOG_SLOT_SPACE_H_
#define KVRAID_KVRAID_LOG_SLOT_SPACE_H_

#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "kvraid/groups/group_codec.h"
#include "kvraid/members/label.h"

namespace kvraid {

// The bytes that groups of `width` chunks can put in each position, given the
// slots' capacities. No slot can use more than that, however large it is, as it
// holds at most one chunk of a group.
uint64_t UsableCapacity(std::span<const uint64_t> capacities, int width);

// Decides where chunks go, on slots of any sizes, and says how much will fit.
//
// Groups with T bytes in each position fit if the slots' free bytes, each
// counted up to T, add up to T times the width. The room is the largest such T.
// A slot with about T bytes free or more must get a chunk of every group, or
// the room would shrink by more than the group takes. The other chunks go to
// the slots that are least full, so that all fill and wear at the same pace.
//
// This is a view of the spans that it is given, and cheap to make.
class SlotSpace {
 public:
  struct Move {
    int position = 0;
    int slot = 0;
  };

  // Each slot keeps `reserve` bytes free, for the journal and for recovery. No
  // chunk has more than `largest_chunk` bytes.
  SlotSpace(const GroupCodec& codec, std::span<const uint64_t> capacities,
            std::span<const uint64_t> used, uint64_t reserve,
            uint64_t largest_chunk);

  // The same slots, had they other capacities or contents.
  SlotSpace With(std::span<const uint64_t> capacities,
                 std::span<const uint64_t> used) const {
    return {codec_, capacities, used, static_cast<uint64_t>(reserve_),
            largest_chunk_};
  }

  // Bytes that each position can still take, with room left for what must come
  // off the slots that are leaving. It is negative if a reserve has been used.
  int64_t Room() const;
  // What Room() would be once the chunks had been spread as well as they can.
  int64_t RoomOnceSpread() const;
  // Whether the slot's chunks leave its reserve free.
  bool KeepsReserve(int slot) const { return Free(slot) + margin_ >= 0; }

  // The slots for a new group whose largest chunk has that footprint.
  SlotSet SlotsForGroup(uint64_t footprint) const;
  SlotSet SlotsForJournal() const;

  // The move of one chunk of `group` to one of `targets` that does most to
  // empty a leaving slot, or else to even out the others. There is none if
  // nothing worth the wear would be gained.
  std::optional<Move> BestMove(const Group& group,
                               const SlotSet& targets) const;
  // About how many bytes such moves would shift in all.
  uint64_t BytesToMove() const;
  // Whether the slots are so uneven that it is worth looking for such moves.
  bool IsUneven() const;

 private:
  int slots() const { return static_cast<int>(capacities_.size()); }
  bool Receives(int slot) const { return capacities_[slot] > 0; }
  // Bytes that chunks may have in all, and that are left of those.
  int64_t Size(int slot) const;
  int64_t Free(int slot) const;
  // The share of Size() that is used, once `change` has been added.
  double Fill(int slot, int64_t change = 0) const;
  // Room(), without regard to leaving slots.
  int64_t RoomAsPlaced() const;
  // What each slot would hold if the chunks were spread evenly.
  std::vector<uint64_t> FairShares() const;

  const GroupCodec& codec_;
  const int width_;
  const std::span<const uint64_t> capacities_;
  const std::span<const uint64_t> used_;
  const int64_t reserve_;
  const uint64_t largest_chunk_;
  int receivers_ = 0;
  uint64_t leaving_bytes_ = 0;
  // Where there is a choice of slots, each counts as this much smaller, so that
  // a chunk fits on any slot that has a byte free.
  int64_t margin_ = 0;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_LOG_SLOT_SPACE_H_
