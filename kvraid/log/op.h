// Every change to the array is an op, and the ops form one sequence, the op
// log. Staging holds the newest ops, and the journal the durable ones. A
// checkpoint is a list of ops that rebuilds the catalog from nothing.
// Catalog::Apply() gives each op its meaning.

#ifndef KVRAID_KVRAID_LOG_OP_H_
#define KVRAID_KVRAID_LOG_OP_H_

#include <array>
#include <cstdint>
#include <string>
#include <string_view>

#include "devices/base/coding.h"

namespace kvraid {

// A position in the log, in bytes of staging since the array was made.
using Lsn = uint64_t;

// An op is stored as
//
//   type u8 | its numbers, as varints | its strings
struct Op {
  // Each type's comment lists its numbers, and after a ";" its strings. The
  // types' values are stored, and "version" means that of the stored format.
  enum Type : uint8_t {
    kMakeInode = 1,  // inode, kind, time; path, or empty for no name yet
    kLink,           // inode; path, which any other inode there loses
    kUnlink,         // ; path
    kRename,         // ; from, to
    kDropInode,      // inode
    kTouch,          // inode, time
    kTruncate,       // inode, size
    kOpenGroups,     // inode, first group, count, slab, chunk capacity
    kAppend,         // group, chunk; bytes
    kSealRotated,    // Versions 1 and 2 only: kSeal without a placement
    kStored,         // group, the epoch in which it was written
    kRelease,        // Version 1 only: store; groups, as varints
    // inode, the inode whose sealed groups it is to share, and a range of their
    // ids (first, end) that only the stores of version 1 use
    kShare,
    // Version 1 only: store; varint pairs of group and live bytes
    kCountOfVersion1,
    kSkipGroups,     // the least id that a new group may have
    kStoredRotated,  // Versions 1 and 2 only: kStoredGroup without a placement
    kExtent,         // file, group, the offset at which its bytes end
    kSkipInodes,     // the least id that a new inode may have
    kMarkLost,       // group, its GroupHealth
    kRefer,  // inode, store, group and position of each end of its range

    // store, the number of store groups to remove; a StoreGroupList
    kReplaceGroups,
    kCount,        // store; a StoreGroupList of a liveness scan's counts
    kAdopt,        // store, its adopted end, its version base
    kHistory,      // ; the whole history, as repair/history.h encodes it
    kSeal,         // group, size, width, chunks; its Placement
    kStoredGroup,  // group, slab, epoch, size, width, chunks; its Placement
    kMoveChunk,    // group, position, the slot that has a durable copy of it
    kTypeLimit,
  };
  static constexpr size_t kMaxHeadSize = 1 + 7 * kMaxVarintSize;

  // Reads an op, whose strings will point into the bytes of `in`. Returns false
  // if `in` does not start with one.
  static bool Decode(Decoder& in, Op* op);
  void AppendTo(std::string* out) const;
  // Writes the op up to the bytes of its first string, which the caller is to
  // add, `text_size` of them. `out` needs room for kMaxHeadSize bytes. Returns
  // the end of what it wrote.
  char* EncodeHead(char* out, size_t text_size) const;

  Type type = kTypeLimit;
  std::array<uint64_t, 6> numbers{};
  std::string_view text;
  std::string_view second_text;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_LOG_OP_H_
