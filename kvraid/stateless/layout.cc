#include "kvraid/stateless/layout.h"

#include "devices/base/coding.h"

namespace kvraid::stateless {

std::string EncodeData(const Header& header, std::string_view bytes) {
  std::string out;
  out.reserve(Header::kMaxSize + bytes.size());
  PutFixed(&out, static_cast<uint8_t>(header.mechanism));
  PutVarint(&out, header.segments);
  PutString(&out, header.stamp);
  out += bytes;
  return out;
}

bool DecodeData(const Fetched& object, Header* header,
                std::string_view* bytes) {
  if (!object.status.ok()) return false;
  Decoder in(object.payload);
  const auto mechanism = in.Fixed<uint8_t>();
  header->mechanism = static_cast<Mechanism>(mechanism);
  header->segments = in.Varint<uint32_t>();
  header->stamp = in.String();
  *bytes = in.rest();
  return in.ok() && mechanism < kMechanisms && header->segments <= kMaxSegments;
}

std::vector<Address> AddressesOf(Kind kind, const SegmentKey& key, int devices,
                                 int offset, int count) {
  const int first = HomeOf(key, devices, offset);
  std::vector<Address> addresses(count, {0, ObjectKey(kind, key)});
  for (int i = 0; i < count; ++i) addresses[i].device = (first + i) % devices;
  return addresses;
}

Status WhyAbsent(std::span<const Fetched* const> places) {
  Status why = places.front()->status;
  const Status* damage = nullptr;
  for (const Fetched* place : places) {
    if (place->status.IsNotSupported()) return place->status;
    if (place->status.IsCorruption()) damage = &place->status;
    // An intact object that the caller passed over is another mechanism's.
    if (place->status.IsNotFound() || place->status.ok()) {
      why = Status::NotFound();
    }
  }
  return damage != nullptr ? *damage : why;
}

Status Layout::Restore(Transaction& transaction, const Segment& segment,
                       std::vector<SegmentKey>* /*others*/) {
  return Write(transaction, {&segment, 1});
}

}  // namespace kvraid::stateless
