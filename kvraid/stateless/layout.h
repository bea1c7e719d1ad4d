// The interface that each mechanism implements, and what they have in common. A
// mechanism works on segments, each of which is all or some of a value (see
// object.h).
//
// Every mechanism puts a data object on the segment's primary device, under the
// segment's key, so one read tells which mechanism was used:
//
//   data object:  u8 mechanism | segments | stamp | bytes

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

// The fields of a data object before its bytes. All segments of a value have
// the same header.
struct Header {
  static constexpr size_t kMaxSize = 4 + DeviceSet::kMaxStampSize;

  Mechanism mechanism = Mechanism::kHashing;
  uint32_t segments = 1;  // How many segments the whole value has.
  // Names the version of a value that is in several segments or shards, so that
  // versions are never mixed. It is empty for any other value.
  std::string stamp;

  bool operator==(const Header&) const = default;
};

struct Segment {
  SegmentKey key;
  Header header;
  std::string bytes;
};

std::string EncodeData(const Header& header, std::string_view bytes);
// Returns false unless `object` is an intact data object. `bytes` points into
// it.
bool DecodeData(const Fetched& object, Header* header, std::string_view* bytes);

// Returns the addresses of objects for `key` on `count` devices in a row,
// starting `offset` places after its primary.
std::vector<Address> AddressesOf(Kind kind, const SegmentKey& key, int devices,
                                 int offset, int count);

// Returns the status for a read that found nothing of use in `places`, which
// are the objects that should each have had it. That is NotFound if one of them
// proves it absent, and none is damaged or of a newer format.
Status WhyAbsent(std::span<const Fetched* const> places);

// A mechanism: where the objects for a segment go, and how they are read back.
// Changes are only staged in the transaction. The caller holds the lock of the
// segment's key.
class Layout {
 public:
  virtual ~Layout() = default;

  virtual size_t max_segment_size() const = 0;

  // Reads a segment, and stages repairs for the damage that it comes across.
  // Returns NotFound if this mechanism does not have the segment.
  virtual Status Read(Transaction& transaction, const SegmentKey& key,
                      Segment* segment) = 0;
  // Stores `segments` in place of whatever this mechanism has under their keys.
  virtual Status Write(Transaction& transaction,
                       std::span<const Segment> segments) = 0;
  virtual Status Remove(Transaction& transaction, const SegmentKey& key) = 0;

  // Fails if no device is left that would hold the segment.
  virtual Status CheckHeld(const SegmentKey& /*key*/) const {
    return Status::OK();
  }

  // Stages every object that protects a segment that was just read. Adds to
  // `others` the segments that were restored along with it.
  virtual Status Restore(Transaction& transaction, const Segment& segment,
                         std::vector<SegmentKey>* others);
};

}  // namespace kvraid::stateless

#endif  // KVRAID_KVRAID_STATELESS_LAYOUT_H_
