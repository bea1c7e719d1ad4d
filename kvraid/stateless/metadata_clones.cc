#include "kvraid/stateless/metadata_clones.h"

#include "kvraid/stateless/layout.h"

namespace kvraid::stateless {
namespace {

class MetadataClones : public StripeIndex {
 public:
  explicit MetadataClones(const DeviceSet& devices) : devices_(devices) {}

  bool records_in_holders() const override { return false; }

  std::vector<Address> Guess(const SegmentKey& key) const override {
    return ClonesOf(key);
  }

  Status Find(Transaction& transaction, const SegmentKey& key,
              Stripe* stripe) override {
    const std::vector<Address> clones = ClonesOf(key);
    for (size_t i = 0; i < clones.size(); ++i) {
      // If the first clone will not do, read all the others in parallel.
      if (i == 1) transaction.Fetch(clones);
      const Fetched& clone = transaction.Get(clones[i]);
      if (!clone.status.ok()) continue;
      Decoder in(clone.payload);
      *stripe = DecodeStripe(in, devices_);
      return in.ok() ? Status::OK()
                     : Status::Corruption("a stripe record is malformed");
    }
    return WhyAbsent(transaction.GetAll(clones));
  }

  Status Add(Transaction& transaction, const Stripe& stripe) override {
    const std::string record = EncodeStripe(stripe);
    for (const SegmentKey& member : stripe.members) {
      for (const Address& at : ClonesOf(member)) transaction.Put(at, record);
    }
    return Status::OK();
  }

  Status Forget(Transaction& transaction, const SegmentKey& key) override {
    for (const Address& clone : ClonesOf(key)) transaction.Delete(clone);
    return Status::OK();
  }

 private:
  std::vector<Address> ClonesOf(const SegmentKey& key) const {
    return AddressesOf(Kind::kClone, key, devices_.size(), 1,
                       devices_.shape().clones);
  }

  const DeviceSet& devices_;
};

}  // namespace

std::unique_ptr<StripeIndex> NewMetadataClones(const DeviceSet& devices) {
  return std::make_unique<MetadataClones>(devices);
}

}  // namespace kvraid::stateless
