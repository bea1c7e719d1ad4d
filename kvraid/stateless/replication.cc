#include "kvraid/stateless/replication.h"

#include <set>

namespace kvraid::stateless {
namespace {

class Replication : public Layout {
 public:
  Replication(const DeviceSet& devices, Mechanism mechanism, int copies)
      : devices_(devices), mechanism_(mechanism), copies_(copies) {}

  size_t max_segment_size() const override {
    return devices_.max_payload() - Header::kMaxSize;
  }

  Status Read(Transaction& transaction, const SegmentKey& key,
              Segment* segment) override {
    const std::vector<Address> copies = CopiesOf(key);
    for (size_t i = 0; i < copies.size(); ++i) {
      // If the first copy will not do, read all the others in parallel.
      if (i == 1) transaction.Fetch(copies);
      const Fetched& copy = transaction.Get(copies[i]);
      if (copy.status.IsNotSupported()) return copy.status;
      std::string_view bytes;
      if (!DecodeData(copy, &segment->header, &bytes) ||
          segment->header.mechanism != mechanism_) {
        continue;
      }
      segment->key = key;
      segment->bytes = bytes;
      for (size_t bad = 0; bad < i; ++bad) {
        transaction.Put(copies[bad], copy.payload);
      }
      return Status::OK();
    }
    return WhyAbsent(transaction.GetAll(copies));
  }

  Status Write(Transaction& transaction,
               std::span<const Segment> segments) override {
    for (const Segment& segment : segments) {
      KVRAID_RETURN_IF_ERROR(CheckHeld(segment.key));
      const std::string payload = EncodeData(segment.header, segment.bytes);
      for (const Address& copy : CopiesOf(segment.key))
        transaction.Put(copy, payload);
    }
    return Status::OK();
  }

  Status Remove(Transaction& transaction, const SegmentKey& key) override {
    for (const Address& copy : CopiesOf(key)) transaction.Delete(copy);
    return Status::OK();
  }

  Status CheckHeld(const SegmentKey& key) const override {
    std::set<int> lost;
    for (const Address& copy : CopiesOf(key)) {
      if (!devices_.lost(copy.device)) return Status::OK();
      lost.insert(copy.device);
    }
    return Status::IOError("every device that would hold the key is lost",
                           NameDevices(lost));
  }

 private:
  std::vector<Address> CopiesOf(const SegmentKey& key) const {
    return AddressesOf(Kind::kData, key, devices_.size(), 0, copies_);
  }

  const DeviceSet& devices_;
  const Mechanism mechanism_;
  const int copies_;
};

}  // namespace

std::unique_ptr<Layout> NewReplication(const DeviceSet& devices,
                                       Mechanism mechanism, int copies) {
  return std::make_unique<Replication>(devices, mechanism, copies);
}

}  // namespace kvraid::stateless
