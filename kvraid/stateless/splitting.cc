// After its header, a shard's data object has:  size of the segment | shard

#include "kvraid/stateless/splitting.h"

#include <algorithm>

#include "devices/base/coding.h"
#include "kvraid/stateless/shards.h"

namespace kvraid::stateless {
namespace {

struct Shard {
  int position = 0;
  Header header;
  uint64_t segment_size = 0;
  std::string_view bytes;
};

// Returns the largest set of shards in `objects` that are of one version.
std::vector<Shard> AgreeingShards(std::span<const Fetched* const> objects) {
  std::vector<Shard> all;
  for (int i = 0; i < std::ssize(objects); ++i) {
    Shard shard{.position = i};
    if (!DecodeData(*objects[i], &shard.header, &shard.bytes) ||
        shard.header.mechanism != Mechanism::kSplitting) {
      continue;
    }
    Decoder in(shard.bytes);
    shard.segment_size = in.Varint();
    shard.bytes = in.rest();
    if (in.ok()) all.push_back(shard);
  }
  std::vector<Shard> most;
  while (all.size() > most.size()) {
    const Header version = all.front().header;
    const auto agrees = [&](const Shard& one) { return one.header == version; };
    std::vector<Shard> agreeing;
    std::ranges::copy_if(all, std::back_inserter(agreeing), agrees);
    std::erase_if(all, agrees);
    if (agreeing.size() > most.size()) most.swap(agreeing);
  }
  return most;
}

class Splitting : public Layout {
 public:
  explicit Splitting(const DeviceSet& devices)
      : devices_(devices),
        data_(devices.shape().data),
        code_({data_, devices.shape().parity}) {}

  size_t max_segment_size() const override {
    return data_ * (devices_.max_payload() - Header::kMaxSize - kMaxVarintSize);
  }

  Status Read(Transaction& transaction, const SegmentKey& key,
              Segment* segment) override {
    const std::vector<Address> addresses = ShardsOf(key);
    auto objects = transaction.GetAll(std::span(addresses).first(data_));
    std::vector<Shard> found = AgreeingShards(objects);
    const bool degraded = std::ssize(found) < data_;
    if (degraded) {
      objects = transaction.GetAll(addresses);
      found = AgreeingShards(objects);
      const Status why = WhyAbsent(objects);
      if (found.empty() || why.IsNotSupported()) return why;
    }

    Shards shards(code_, found[0].bytes.size());
    for (const Shard& shard : found) shards.Set(shard.position, shard.bytes);
    KVRAID_RETURN_IF_ERROR(shards.Decode());
    *segment = {key, found[0].header};
    for (int i = 0; i < data_; ++i) segment->bytes += shards.Get(i);
    segment->bytes.resize(
        std::min(segment->bytes.size(), found[0].segment_size));
    const bool repairable =
        degraded && std::ranges::any_of(addresses, [&](const Address& at) {
          return !transaction.Get(at).status.ok() && !devices_.lost(at.device);
        });
    return repairable ? Write(transaction, {segment, 1}) : Status::OK();
  }

  Status Write(Transaction& transaction,
               std::span<const Segment> segments) override {
    for (const Segment& segment : segments) {
      const size_t size = DivideUp(segment.bytes.size(), data_);
      Shards shards(code_, size);
      for (int i = 0; i * size < segment.bytes.size(); ++i) {
        shards.Set(i, std::string_view{segment.bytes}.substr(i * size, size));
      }
      shards.Encode();
      std::string prefix = EncodeData(segment.header, {});
      PutVarint(&prefix, segment.bytes.size());
      int position = 0;
      for (const Address& address : ShardsOf(segment.key)) {
        transaction.Put(address,
                        std::string(prefix).append(shards.Get(position++)));
      }
    }
    return Status::OK();
  }

  Status Remove(Transaction& transaction, const SegmentKey& key) override {
    for (const Address& address : ShardsOf(key)) transaction.Delete(address);
    return Status::OK();
  }

 private:
  std::vector<Address> ShardsOf(const SegmentKey& key) const {
    return AddressesOf(Kind::kData, key, devices_.size(), 0,
                       code_.geometry().width());
  }

  const DeviceSet& devices_;
  const int data_;
  const ErasureCode code_;
};

}  // namespace

std::unique_ptr<Layout> NewSplitting(const DeviceSet& devices) {
  return std::make_unique<Splitting>(devices);
}

}  // namespace kvraid::stateless
