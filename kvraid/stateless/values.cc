#include "kvraid/stateless/values.h"

#include <algorithm>
#include <utility>

#include "kvraid/stateless/metadata_clones.h"
#include "kvraid/stateless/packing.h"
#include "kvraid/stateless/replication.h"
#include "kvraid/stateless/splitting.h"

namespace kvraid::stateless {
namespace {

// Bits for DeviceSet::uses(): one for values of several segments, and one for
// each mechanism that was ever used. So a key is never looked for under a
// mechanism that cannot have it, whatever the configuration was before.
constexpr uint32_t kUsesSegments = 1;
uint32_t UseOf(Mechanism mechanism) { return 2 << static_cast<int>(mechanism); }

bool IsPacked(Mechanism mechanism) {
  return mechanism == Mechanism::kPacking ||
         mechanism == Mechanism::kStripeFinder;
}

}  // namespace

Values::Values(DeviceSet& devices, const Config& config)
    : devices_(devices),
      max_key_size_(MaxPackedKeySize(devices.shape())),
      clones_(NewMetadataClones(devices)),
      finder_(devices, config.finder_entries),
      layouts_{NewReplication(devices, Mechanism::kHashing, 1),
               NewReplication(devices, Mechanism::kReplication,
                              devices.shape().replicas),
               NewSplitting(devices),
               NewPacking(devices, Mechanism::kPacking, *clones_),
               NewPacking(devices, Mechanism::kStripeFinder, finder_)} {
  const Shape& shape = devices.shape();
  devices.SetUnprotectedUses(
      UseOf(Mechanism::kHashing) |
      (shape.replicas <= shape.parity ? UseOf(Mechanism::kReplication) : 0));
}

Status Values::CheckKey(std::string_view key) const {
  if (!key.empty() && key.size() <= max_key_size_) return Status::OK();
  return Status::InvalidArgument("a key of " + std::to_string(key.size()) +
                                 " bytes; on these devices a key has 1 to " +
                                 std::to_string(max_key_size_));
}

uint64_t Values::CountSegments(const Update& update) const {
  if (!update.value) return 0;
  const size_t segment_size = LayoutOf(update.mechanism).max_segment_size();
  return std::max<uint64_t>(1, DivideUp(update.value->size(), segment_size));
}

Status Values::Prepare(const Update& update, Mutex& stripes) {
  KVRAID_RETURN_IF_ERROR(CheckKey(update.key));
  if (static_cast<int>(update.mechanism) >= kMechanisms) {
    return Status::InvalidArgument("no such mechanism");
  }
  const uint64_t segments = CountSegments(update);
  if (segments > kMaxSegments) {
    return Status::InvalidArgument(
        "a value of " + std::to_string(update.value->size()) + " bytes; " +
        std::string(NameOf(update.mechanism)) +
        " on these devices takes at most " +
        std::to_string(kMaxSegments *
                       LayoutOf(update.mechanism).max_segment_size()));
  }
  if (!devices_.Away().empty()) {
    Transaction trial(devices_, stripes);
    const Update* const only = &update;
    KVRAID_RETURN_IF_ERROR(trial.Explain(Stage(trial, {&only, 1})));
  }
  if (!update.value) return devices_.BeginWrites(0);
  return devices_.BeginWrites(UseOf(update.mechanism) |
                              (segments > 1 ? kUsesSegments : 0));
}

Status Values::CheckHeld(const Update& update) const {
  for (uint32_t number = 0; number < CountSegments(update); ++number) {
    KVRAID_RETURN_IF_ERROR(
        LayoutOf(update.mechanism).CheckHeld({update.key, number}));
  }
  return Status::OK();
}

// The mechanisms with stripes come first. They may need the key's data object
// to regroup its stripe, and the others would remove that.
std::vector<Mechanism> Values::MechanismsInUse() const {
  std::vector<Mechanism> mechanisms;
  for (int i = kMechanisms - 1; i >= 0; --i) {
    const auto mechanism = static_cast<Mechanism>(i);
    if ((devices_.uses() & UseOf(mechanism)) != 0) {
      mechanisms.push_back(mechanism);
    }
  }
  return mechanisms;
}

std::optional<Header> Values::PrimaryHeader(Transaction& transaction,
                                            const SegmentKey& key) const {
  const Fetched& object = transaction.Get(
      {HomeOf(key, devices_.size()), ObjectKey(Kind::kData, key)});
  Header header;
  std::string_view bytes;
  if (!DecodeData(object, &header, &bytes)) return std::nullopt;
  return header;
}

bool Values::NeedsNewStripe(Transaction& transaction, const Update& update) {
  if (!IsPacked(update.mechanism) || CountSegments(update) != 1) return false;
  const std::optional<Header> old = PrimaryHeader(transaction, {update.key});
  return !old || old->mechanism != update.mechanism;
}

Status Values::ReadSegment(Transaction& transaction, const SegmentKey& key,
                           Segment* segment) {
  const std::vector<Mechanism> mechanisms = MechanismsInUse();
  if (mechanisms.size() > 1) {
    if (const auto header = PrimaryHeader(transaction, key)) {
      return LayoutOf(header->mechanism).Read(transaction, key, segment);
    }
  }
  Status why = Status::NotFound();
  for (const Mechanism mechanism : mechanisms) {
    const Status status = LayoutOf(mechanism).Read(transaction, key, segment);
    if (status.ok() || status.IsNotSupported()) return status;
    if (why.IsNotFound()) why = status;
  }
  return why;
}

Status Values::Read(Transaction& transaction, const std::string& key,
                    std::string* value) {
  Segment first;
  KVRAID_RETURN_IF_ERROR(ReadSegment(transaction, {key}, &first));
  Layout& layout = LayoutOf(first.header.mechanism);
  for (uint32_t number = 1; number < first.header.segments; ++number) {
    Segment segment;
    const Status status = layout.Read(transaction, {key, number}, &segment);
    if (status.IsNotFound() ||
        (status.ok() && segment.header != first.header)) {
      return Status::Corruption("segment " + std::to_string(number) +
                                " of the value is lost");
    }
    KVRAID_RETURN_IF_ERROR(status);
    first.bytes += segment.bytes;
  }
  *value = std::move(first.bytes);
  return Status::OK();
}

Status Values::RemoveOldSegments(Transaction& transaction,
                                 const Update& update) {
  std::vector<Mechanism> mechanisms = MechanismsInUse();
  uint32_t old_segments = 1;
  // If every value has the same mechanism and one segment, there is no need to
  // read the old value.
  if (mechanisms.size() > 1 || (devices_.uses() & kUsesSegments) != 0) {
    std::optional<Header> old = PrimaryHeader(transaction, {update.key});
    if (!old) {
      Segment segment;
      const Status status = ReadSegment(transaction, {update.key}, &segment);
      if (status.IsNotFound()) return Status::OK();
      if (status.IsNotSupported()) return status;
      // If the old value cannot be read, it is removed under every mechanism in
      // use.
      if (status.ok()) old = segment.header;
    }
    if (old) {
      mechanisms = {old->mechanism};
      old_segments = old->segments;
    }
  }
  for (const Mechanism mechanism : mechanisms) {
    const uint64_t replaced =
        mechanism == update.mechanism ? CountSegments(update) : 0;
    for (uint32_t number = replaced; number < old_segments; ++number) {
      KVRAID_RETURN_IF_ERROR(
          LayoutOf(mechanism).Remove(transaction, {update.key, number}));
    }
  }
  return Status::OK();
}

Status Values::Stage(Transaction& transaction,
                     std::span<const Update* const> updates) {
  std::map<Mechanism, std::vector<Segment>> segments;
  for (const Update* update : updates) {
    KVRAID_RETURN_IF_ERROR(RemoveOldSegments(transaction, *update));
    if (!update->value) continue;
    Header header{update->mechanism,
                  static_cast<uint32_t>(CountSegments(*update))};
    if (header.segments > 1 || header.mechanism == Mechanism::kSplitting) {
      header.stamp = devices_.NewStamp();
    }
    const size_t size = LayoutOf(header.mechanism).max_segment_size();
    for (uint32_t number = 0; number < header.segments; ++number) {
      segments[header.mechanism].push_back(
          {{update->key, number},
           header,
           update->value->substr(number * size, size)});
    }
  }
  for (const auto& [mechanism, its_segments] : segments) {
    KVRAID_RETURN_IF_ERROR(
        LayoutOf(mechanism).Write(transaction, its_segments));
  }
  return Status::OK();
}

Status Values::Restore(Transaction& transaction, const SegmentKey& key,
                       std::vector<SegmentKey>* others) {
  Segment segment;
  KVRAID_RETURN_IF_ERROR(ReadSegment(transaction, key, &segment));
  Layout& layout = LayoutOf(segment.header.mechanism);
  if (key.number > 0) {
    Segment first;
    const Status status = ReadSegment(transaction, {key.name}, &first);
    if (status.IsNotFound() || (status.ok() && first.header != segment.header &&
                                key.number >= first.header.segments)) {
      return layout.Remove(transaction, key);
    }
  }
  return layout.Restore(transaction, segment, others);
}

}  // namespace kvraid::stateless
