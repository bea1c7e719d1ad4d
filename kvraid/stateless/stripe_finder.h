#ifndef KVRAID_KVRAID_STATELESS_STRIPE_FINDER_H_
#define KVRAID_KVRAID_STATELESS_STRIPE_FINDER_H_

#include <cstdint>
#include <map>
#include <string>
#include <vector>

#include "kvraid/stateless/stripe.h"

namespace kvraid::stateless {

// StripeFinder's index. A key has parity + 1 finder entries, on the devices
// after its primary, and each points to a different holder of the stripe
// record.
//
// The entries of keys with the same primary and the same low bits of a hash
// share a bucket, which is one finder object on each of those devices. A bucket
// splits by taking one more bit, and merges by giving it back. No directory
// lists them: of a hash's prefixes, exactly one names a bucket.
//
//   finder object:  count | (member key | stripe id | u8 holder device)...
class StripeFinder : public StripeIndex {
 public:
  // Buckets will have `mean_entries` on average.
  StripeFinder(const DeviceSet& devices, int mean_entries);

  bool records_in_holders() const override { return true; }
  std::vector<Address> Guess(const PieceKey& key) const override;
  Status Find(Transaction& transaction, const PieceKey& key,
              Stripe* stripe) override;
  Status Add(Transaction& transaction, const Stripe& stripe) override;
  Status Forget(Transaction& transaction, const PieceKey& key) override;

  // Stages every clone of the bucket whose objects are called `name`, and adds
  // its keys to `keys`.
  Status RestoreBucket(Transaction& transaction, std::string_view name,
                       std::vector<PieceKey>* keys);

 private:
  struct Entry {
    std::string stripe;
    std::vector<int> holders;  // A device for each clone, if known.
  };
  struct Place {
    int home = 0;
    int depth = 0;
    uint32_t prefix = 0;
  };
  struct Bucket {
    Place place;
    std::map<PieceKey, Entry> entries;
  };

  static std::string Encode(const Bucket& bucket, int clone);

  Place PlaceOf(const PieceKey& key, int depth) const;
  std::vector<Address> ClonesOf(const Place& place) const;
  std::vector<int> AssignHolders(int home, const Stripe& stripe) const;
  Status Follow(Transaction& transaction, const Entry& entry,
                Stripe* stripe) const;

  Status Load(Transaction& transaction, const Place& place,
              Bucket* bucket) const;
  Status Locate(Transaction& transaction, const PieceKey& key, Bucket* bucket);
  void Save(Transaction& transaction, Bucket& bucket) const;
  void SaveOrSplit(Transaction& transaction, Bucket& bucket) const;
  void MergeAndSave(Transaction& transaction, Bucket& bucket) const;
  void Erase(Transaction& transaction, const Place& place) const;

  const DeviceSet& devices_;
  const int clones_;
  const size_t mean_entries_;
  const size_t max_entries_;
  // For each primary, the depth of the last bucket found. The lock on the
  // stripes guards it.
  std::vector<int> likely_depth_;
};

}  // namespace kvraid::stateless

#endif  // KVRAID_KVRAID_STATELESS_STRIPE_FINDER_H_
