// The interface that each mechanism implements, and what they have in common. A
// mechanism works on pieces: whole values, or the numbered parts of one that is
// too large for it (see object.h).
//
// Every mechanism puts a data object on the piece's primary device, under the
// piece's key, so one read tells which mechanism was used:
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

// The fields of a data object before its bytes. All pieces of a value have the
// same header.
struct Header {
  static constexpr size_t kMaxSize = 4 + DeviceSet::kMaxStampSize;

  Mechanism mechanism = Mechanism::kHashing;
  uint32_t parts = 1;  // How many pieces the whole value has.
  // Names the version of a value that is in several pieces or shards, so that
  // versions are never mixed. It is empty for any other value.
  std::string stamp;

  bool operator==(const Header&) const = default;
};

struct Piece {
  PieceKey key;
  Header header;
  std::string bytes;
};

std::string EncodeData(const Header& header, std::string_view bytes);
// Returns false unless `object` is an intact data object. `bytes` points into
// it.
bool DecodeData(const Fetched& object, Header* header, std::string_view* bytes);

// Returns the addresses of objects for `key` on `count` devices in a row,
// starting `offset` places after its primary.
std::vector<Address> AddressesOf(Kind kind, const PieceKey& key, int devices,
                                 int offset, int count);

// Returns the status for a read that found nothing of use in `places`, which
// are the objects that should each have had it. That is NotFound if one of them
// proves it absent, and none is damaged or of a newer format.
Status WhyAbsent(std::span<const Fetched* const> places);

// A mechanism: where the objects for a piece go, and how they are read back.
// Changes are only staged in the transaction. The caller holds the lock of the
// piece's key.
class Layout {
 public:
  virtual ~Layout() = default;

  virtual size_t max_piece_size() const = 0;

  // Reads a piece, and stages repairs for the damage that it comes across.
  // Returns NotFound if this mechanism does not have the piece.
  virtual Status Read(Transaction& transaction, const PieceKey& key,
                      Piece* piece) = 0;
  // Stores `pieces` in place of whatever this mechanism has under their keys.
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
