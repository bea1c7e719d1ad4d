// Every change to the array is an op, and the ops form one sequence: the log.
// Staging holds its latest part, the journal its durable part, and a checkpoint
// is the ops that rebuild the catalog from nothing. An op is
//
//   type u8 | its numbers, as varints | its strings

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

struct Op {
  // With the numbers, and after ";" the strings, that each has.
  enum Type : uint8_t {
    kMakeInode = 1,  // inode, kind, time; path, or nothing for no name yet
    kLink,           // inode; path, whose old inode loses that name
    kUnlink,         // ; path
    kRename,         // ; from, to
    kDropInode,      // inode
    kTouch,          // inode, time
    kTruncate,       // inode, size
    kOpenGroups,     // inode, first group, count, slab, chunk capacity
    kAppend,         // group, chunk; bytes
    kSealRotated,    // The kSeal of versions 1 and 2, with no placement
    kStored,         // group, epoch
    kRelease,        // store; varint groups. Only version 1 logs it.
    kShare,  // inode, an inode whose groups it takes a share in, from, to
    kCountOfVersion1,  // store; varint pairs of group and live bytes. Likewise.
    kSkipGroups,       // the least id that a new group may have
    kStoredRotated,    // Their kStoredGroup, likewise
    kExtent,           // file, group, the offset at which its bytes end
    kSkipInodes,       // the least id that a new inode may have
    kMarkLost,         // group, its GroupHealth
    kRefer,            // inode, store, and the two addresses of its range

    // store, how many pieces go; their addresses, and then the pieces that come
    kReplaceGroups,
    kCount,    // store; for some pieces the address, garbage and live records
    kAdopt,    // store, its adopted end, its version base
    kHistory,  // ; all of it, in the form that repair/history.h gives
    kSeal,     // group, size, width, chunks; its Placement
    kStoredGroup,  // group, slab, epoch, size, width, chunks; its Placement
    kMoveChunk,    // group, position, the slot that has a durable copy of it
    kTypeLimit,
  };
  static constexpr size_t kMaxHeadSize = 1 + 7 * kMaxVarintSize;

  // False if `in` does not start with an op. The strings point into it.
  static bool Decode(Decoder& in, Op* op);
  void AppendTo(std::string* out) const;
  // Writes all but the bytes of its only string, which has `text_size` of them.
  // Returns the end of what it wrote.
  char* EncodeHead(char* out, size_t text_size) const;

  Type type = kTypeLimit;
  std::array<uint64_t, 6> numbers{};
  std::string_view text;
  std::string_view second_text;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_LOG_OP_H_
