// StripeFinder's way from a packed key to its stripe. A key has parity + 1
// finder entries, on the devices after its primary, and each points to a
// different holder of the stripe record (see stripe.h).
//
// The entries of keys with the same primary and the same low bits of a hash
// share a bucket. A bucket is stored as one finder object on each of those
// devices, and these are called its clones. A bucket splits by taking one more
// bit, and merges by giving it back. No directory lists the buckets: of a
// hash's prefixes, exactly one names a bucket, and a lookup tries them in turn.

#ifndef KVRAID_KVRAID_STATELESS_STRIPE_FINDER_H_
#define KVRAID_KVRAID_STATELESS_STRIPE_FINDER_H_

#include <cstdint>
#include <map>
#include <string>
#include <vector>

#include "kvraid/stateless/stripe.h"

namespace kvraid::stateless {

// A finder object's payload is:
//
//   count | (member key | stripe id | u8 holder device)...
class StripeFinder : public StripeIndex {
 public:
  // Buckets will have `mean_entries` on average.
  StripeFinder(const DeviceSet& devices, int mean_entries);

  bool records_in_holders() const override { return true; }
  std::vector<Address> Guess(const SegmentKey& key) const override;
  Status Find(Transaction& transaction, const SegmentKey& key,
              Stripe* stripe) override;
  Status Add(Transaction& transaction, const Stripe& stripe) override;
  Status Forget(Transaction& transaction, const SegmentKey& key) override;

  // Stages every clone of the bucket whose objects are called `name`, and adds
  // its keys to `keys`.
  Status RestoreBucket(Transaction& transaction, std::string_view name,
                       std::vector<SegmentKey>* keys);

 private:
  struct Entry {
    std::string stripe;  // The stripe's id.
    // The device that each clone points to, where that is known.
    std::vector<int> holders;
  };
  // Names a bucket. It has the keys whose primary is `home`, and whose hashes
  // have `prefix` as their low `depth` bits.
  struct BucketId {
    int home = 0;
    int depth = 0;
    uint32_t prefix = 0;
  };
  struct Bucket {
    BucketId id;
    std::map<SegmentKey, Entry> entries;
  };

  static std::string Encode(const Bucket& bucket, int clone);

  BucketId BucketOf(const SegmentKey& key, int depth) const;
  std::vector<Address> ClonesOf(const BucketId& id) const;
  // Returns the holder that each clone of a bucket of `home` should point to.
  std::vector<int> AssignHolders(int home, const Stripe& stripe) const;
  // Reads the stripe record from the first of the entry's holders that has it.
  Status Follow(Transaction& transaction, const Entry& entry,
                Stripe* stripe) const;

  // Reads a bucket from all of its clones. Returns NotFound if it does not
  // exist.
  Status Load(Transaction& transaction, const BucketId& id,
              Bucket* bucket) const;
  // Finds the bucket that `key` belongs in. If there is surely none, yields an
  // empty one at depth 0.
  Status Locate(Transaction& transaction, const SegmentKey& key,
                Bucket* bucket);
  void Save(Transaction& transaction, Bucket& bucket) const;
  void SaveOrSplit(Transaction& transaction, Bucket& bucket) const;
  void MergeAndSave(Transaction& transaction, Bucket& bucket) const;
  void Erase(Transaction& transaction, const BucketId& id) const;

  const DeviceSet& devices_;
  const int clones_;
  const size_t mean_entries_;
  const size_t max_entries_;
  // For each primary, the depth of the last bucket found. The lock that
  // Transaction::LockStripes() takes guards it.
  std::vector<int> likely_depth_;
};

}  // namespace kvraid::stateless

#endif  // KVRAID_KVRAID_STATELESS_STRIPE_FINDER_H_
