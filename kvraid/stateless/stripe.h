// Pieces with different primary devices that are erasure coded together.
//
//   stripe record:  id | holder devices | count | member keys
//   member key:     (size << 1 | part > 0) | name | part, if over 0

#ifndef KVRAID_KVRAID_STATELESS_STRIPE_H_
#define KVRAID_KVRAID_STATELESS_STRIPE_H_

#include <string>
#include <vector>

#include "devices/base/coding.h"
#include "kvraid/stateless/object.h"
#include "kvraid/stateless/transaction.h"

namespace kvraid::stateless {

struct Stripe {
  // The most that a member's key takes beyond its name, and a record beyond
  // its members.
  static constexpr size_t kMaxKeyOverhead = 7;
  static constexpr size_t kMaxOverhead = 22;

  // The address of a parity object, or of the stripe object after them.
  static Address HolderAt(int device, const std::string& id) {
    return {device, ObjectKey(Kind::kHolder, {id})};
  }

  std::string id;            // Never used again.
  std::vector<int> holders;  // Devices, all different.
  std::vector<PieceKey> members;
};

void PutPieceKey(std::string* out, const PieceKey& key);
PieceKey GetPieceKey(Decoder& in);
std::string EncodeStripe(const Stripe& stripe);
// Fails `in` unless it has a stripe that is possible on `devices`.
Stripe DecodeStripe(Decoder& in, const DeviceSet& devices);

// Leads from a key to its stripe: what KVMD and StripeFinder differ in. The
// caller has locked the stripes.
class StripeIndex {
 public:
  virtual ~StripeIndex() = default;

  // Whether the stripe record is at the front of each parity object, and also
  // by itself in a stripe object.
  virtual bool records_in_holders() const = 0;
  // Where Find() will look first.
  virtual std::vector<Address> Guess(const PieceKey& key) const = 0;

  virtual Status Find(Transaction& transaction, const PieceKey& key,
                      Stripe* stripe) = 0;
  // Points every member at `stripe`.
  virtual Status Add(Transaction& transaction, const Stripe& stripe) = 0;
  virtual Status Forget(Transaction& transaction, const PieceKey& key) = 0;
};

}  // namespace kvraid::stateless

#endif  // KVRAID_KVRAID_STATELESS_STRIPE_H_
