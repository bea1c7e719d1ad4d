// What the mechanisms have in common. Each puts a data object on the primary
// device of a piece, under its key, so that one read tells which was used:
//
//   data object:  u8 mechanism | parts | stamp | bytes

#ifndef KVRAID_KVRAID_STATELESS_LAYOUT_H_
#define KVRAID_KVRAID_STATELESS_LAYOUT_H_

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "kvraid/stateless/config.h"
#include "kvraid/stateless/device_set.h"
#include "kvraid/stateless/object.h"
#include "kvraid/stateless/transaction.h"

namespace kvraid::stateless {

struct Header {
  static constexpr size_t kMaxSize = 4 + DeviceSet::kMaxStampSize;

  Mechanism mechanism = Mechanism::kHashing;
  uint32_t parts = 1;  // Of the whole value.
  // Names the version of a value that is in several parts or shards.
  std::string stamp;

  bool operator==(const Header&) const = default;
};

struct Piece {
  PieceKey key;
  Header header;
  std::string bytes;
};

std::string EncodeData(const Header& header, std::string_view bytes);
// False unless `object` is an intact data object.
bool DecodeData(const Fetched& object, Header* header, std::string_view* bytes);

// Objects for `key` on `count` devices in a row, from `offset` places after
// its primary.
std::vector<Address> AddressesOf(Kind kind, const PieceKey& key, int devices,
                                 int offset, int count);

// Explains why none of the places that should each hold a thing had it:
// NotFound if one of them proves it absent, and none suggests otherwise.
Status WhyAbsent(std::span<const Fetched* const> places);

// A mechanism: where the objects for a piece go, and how they are read back.
// The caller holds the lock of the piece's key.
class Layout {
 public:
  virtual ~Layout() = default;

  virtual size_t max_piece_size() const = 0;

  // NotFound unless this mechanism has the piece. Stages repairs for the
  // damage that it comes across.
  virtual Status Read(Transaction& transaction, const PieceKey& key,
                      Piece* piece) = 0;
  // Replaces what this mechanism has for those keys.
  virtual Status Write(Transaction& transaction,
                       std::span<const Piece> pieces) = 0;
  virtual Status Remove(Transaction& transaction, const PieceKey& key) = 0;

  // Fails if no device is left that would hold the piece.
  virtual Status CheckHeld(const PieceKey& /*key*/) const {
    return Status::OK();
  }

  // Stages every object that protects a piece that was just read. Adds to
  // `others` the pieces that were restored along with it.
  virtual Status Restore(Transaction& transaction, const Piece& piece,
                         std::vector<PieceKey>* others);
};

}  // namespace kvraid::stateless

#endif  // KVRAID_KVRAID_STATELESS_LAYOUT_H_
