#include "kvraid/stateless/stripe.h"

namespace kvraid::stateless {

void PutSegmentKey(std::string* out, const SegmentKey& key) {
  PutVarint(out, key.name.size() << 1 | (key.number > 0 ? 1 : 0));
  *out += key.name;
  if (key.number > 0) PutVarint(out, key.number);
}

SegmentKey GetSegmentKey(Decoder& in) {
  const uint64_t prefix = in.Varint();
  SegmentKey key{std::string(in.Bytes(prefix >> 1))};
  if ((prefix & 1) != 0) key.number = in.Varint<uint32_t>();
  return key;
}

std::string EncodeStripe(const Stripe& stripe) {
  std::string out;
  PutString(&out, stripe.id);
  PutString(&out, std::string(stripe.holders.begin(), stripe.holders.end()));
  PutVarint(&out, stripe.members.size());
  for (const SegmentKey& member : stripe.members) PutSegmentKey(&out, member);
  return out;
}

Stripe DecodeStripe(Decoder& in, const DeviceSet& devices) {
  Stripe stripe{std::string(in.String())};
  for (const char device : in.String()) {
    stripe.holders.push_back(static_cast<uint8_t>(device));
    if (stripe.holders.back() >= devices.size()) in.Fail();
  }
  stripe.members.resize(in.Count());
  for (SegmentKey& member : stripe.members) member = GetSegmentKey(in);
  if (std::ssize(stripe.holders) < devices.shape().parity ||
      std::ssize(stripe.members) > devices.shape().data) {
    in.Fail();
  }
  return stripe;
}

}  // namespace kvraid::stateless
