// A stripe is a set of segments (see object.h) with different primary devices
// that are erasure coded together. Those are its members. Its holders are the
// devices that have its parity objects and, under StripeFinder, its stripe
// object. A stripe record lists both:
//
//   stripe record:  id | holder devices | count | member keys
//   member key:     (size << 1 | number > 0) | name | number, if over 0

#ifndef KVRAID_KVRAID_STATELESS_STRIPE_H_
#define KVRAID_KVRAID_STATELESS_STRIPE_H_

#include <string>
#include <vector>

#include "devices/base/coding.h"
#include "kvraid/stateless/object.h"
#include "kvraid/stateless/transaction.h"

namespace kvraid::stateless {

struct Stripe {
  // The most bytes that an encoded member key takes beyond its name, and that a
  // record takes beyond its member keys.
  static constexpr size_t kMaxKeyOverhead = 7;
  static constexpr size_t kMaxOverhead = 22;

  // Returns the address of the stripe's parity object or stripe object on
  // `device`.
  static Address HolderAt(int device, const std::string& id) {
    return {device, ObjectKey(Kind::kHolder, {id})};
  }

  std::string id;            // A stamp, so no other stripe ever has it.
  std::vector<int> holders;  // All different. Those with parity come first.
  std::vector<SegmentKey> members;
};

void PutSegmentKey(std::string* out, const SegmentKey& key);
SegmentKey GetSegmentKey(Decoder& in);
std::string EncodeStripe(const Stripe& stripe);
// Decodes a stripe record. Fails `in` unless the stripe is possible on
// `devices`.
Stripe DecodeStripe(Decoder& in, const DeviceSet& devices);

// Leads from a segment's key to its stripe. This is where KVMD and StripeFinder
// differ. The caller has called Transaction::LockStripes().
class StripeIndex {
 public:
  virtual ~StripeIndex() = default;

  // Whether the stripe record is at the front of each parity object, and also
  // by itself in a stripe object.
  virtual bool records_in_holders() const = 0;
  // Returns the objects that Find() will read first, so that the caller can
  // fetch those of many keys at once.
  virtual std::vector<Address> Guess(const SegmentKey& key) const = 0;

  // Finds the stripe that `key` is in. Returns NotFound if it is in none.
  virtual Status Find(Transaction& transaction, const SegmentKey& key,
                      Stripe* stripe) = 0;
  // Points every member at `stripe`.
  virtual Status Add(Transaction& transaction, const Stripe& stripe) = 0;
  // Removes what points `key` at a stripe.
  virtual Status Forget(Transaction& transaction, const SegmentKey& key) = 0;
};

}  // namespace kvraid::stateless

#endif  // KVRAID_KVRAID_STATELESS_STRIPE_H_
