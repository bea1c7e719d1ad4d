#include "kvraid/stateless/values.h"

#include <algorithm>
#include <utility>

#include "kvraid/stateless/metadata_clones.h"
#include "kvraid/stateless/packing.h"
#include "kvraid/stateless/replication.h"
#include "kvraid/stateless/splitting.h"

namespace kvraid::stateless {
namespace {

// Bits for DeviceSet::uses(): one for values of several pieces, and one for
// each mechanism that was ever used. So a key is never looked for under a
// mechanism that cannot have it, whatever the configuration was before.
constexpr uint32_t kUsesParts = 1;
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

uint64_t Values::CountParts(const Update& update) const {
  if (!update.value) return 0;
  const size_t piece_size = LayoutOf(update.mechanism).max_piece_size();
  return std::max<uint64_t>(1, DivideUp(update.value->size(), piece_size));
}

Status Values::Prepare(const Update& update, Mutex& stripes) {
  KVRAID_RETURN_IF_ERROR(CheckKey(update.key));
  if (static_cast<int>(update.mechanism) >= kMechanisms) {
    return Status::InvalidArgument("no such mechanism");
  }
  const uint64_t parts = CountParts(update);
  if (parts > kMaxParts) {
    return Status::InvalidArgument(
        "a value of " + std::to_string(update.value->size()) + " bytes; " +
        std::string(NameOf(update.mechanism)) +
        " on these devices takes at most " +
        std::to_string(kMaxParts *
                       LayoutOf(update.mechanism).max_piece_size()));
  }
  if (!devices_.Away().empty()) {
    Transaction trial(devices_, stripes);
    const Update* const only = &update;
    KVRAID_RETURN_IF_ERROR(trial.Explain(Stage(trial, {&only, 1})));
  }
  if (!update.value) return devices_.BeginWrites(0);
  return devices_.BeginWrites(UseOf(update.mechanism) |
                              (parts > 1 ? kUsesParts : 0));
}

Status Values::CheckHeld(const Update& update) const {
  for (uint32_t part = 0; part < CountParts(update); ++part) {
    KVRAID_RETURN_IF_ERROR(
        LayoutOf(update.mechanism).CheckHeld({update.key, part}));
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
                                            const PieceKey& key) const {
  const Fetched& object = transaction.Get(
      {HomeOf(key, devices_.size()), ObjectKey(Kind::kData, key)});
  Header header;
  std::string_view bytes;
  if (!DecodeData(object, &header, &bytes)) return std::nullopt;
  return header;
}

bool Values::NeedsNewStripe(Transaction& transaction, const Update& update) {
  if (!IsPacked(update.mechanism) || CountParts(update) != 1) return false;
  const std::optional<Header> old = PrimaryHeader(transaction, {update.key});
  return !old || old->mechanism != update.mechanism;
}

Status Values::ReadPiece(Transaction& transaction, const PieceKey& key,
                         Piece* piece) {
  const std::vector<Mechanism> mechanisms = MechanismsInUse();
  if (mechanisms.size() > 1) {
    if (const auto header = PrimaryHeader(transaction, key)) {
      return LayoutOf(header->mechanism).Read(transaction, key, piece);
    }
  }
  Status why = Status::NotFound();
  for (const Mechanism mechanism : mechanisms) {
    const Status status = LayoutOf(mechanism).Read(transaction, key, piece);
    if (status.ok() || status.IsNotSupported()) return status;
    if (why.IsNotFound()) why = status;
  }
  return why;
}

Status Values::Read(Transaction& transaction, const std::string& key,
                    std::string* value) {
  Piece first;
  KVRAID_RETURN_IF_ERROR(ReadPiece(transaction, {key}, &first));
  Layout& layout = LayoutOf(first.header.mechanism);
  for (uint32_t part = 1; part < first.header.parts; ++part) {
    Piece piece;
    const Status status = layout.Read(transaction, {key, part}, &piece);
    if (status.IsNotFound() || (status.ok() && piece.header != first.header)) {
      return Status::Corruption("part " + std::to_string(part) +
                                " of the value is lost");
    }
    KVRAID_RETURN_IF_ERROR(status);
    first.bytes += piece.bytes;
  }
  *value = std::move(first.bytes);
  return Status::OK();
}

Status Values::RemoveOldPieces(Transaction& transaction, const Update& update) {
  std::vector<Mechanism> mechanisms = MechanismsInUse();
  uint32_t old_parts = 1;
  // If every value has the same mechanism and one piece, there is no need to
  // read the old value.
  if (mechanisms.size() > 1 || (devices_.uses() & kUsesParts) != 0) {
    std::optional<Header> old = PrimaryHeader(transaction, {update.key});
    if (!old) {
      Piece piece;
      const Status status = ReadPiece(transaction, {update.key}, &piece);
      if (status.IsNotFound()) return Status::OK();
      if (status.IsNotSupported()) return status;
      // If the old value cannot be read, it is removed under every mechanism in
      // use.
      if (status.ok()) old = piece.header;
    }
    if (old) {
      mechanisms = {old->mechanism};
      old_parts = old->parts;
    }
  }
  for (const Mechanism mechanism : mechanisms) {
    const uint64_t replaced =
        mechanism == update.mechanism ? CountParts(update) : 0;
    for (uint32_t part = replaced; part < old_parts; ++part) {
      KVRAID_RETURN_IF_ERROR(
          LayoutOf(mechanism).Remove(transaction, {update.key, part}));
    }
  }
  return Status::OK();
}

Status Values::Stage(Transaction& transaction,
                     std::span<const Update* const> updates) {
  std::map<Mechanism, std::vector<Piece>> pieces;
  for (const Update* update : updates) {
    KVRAID_RETURN_IF_ERROR(RemoveOldPieces(transaction, *update));
    if (!update->value) continue;
    Header header{update->mechanism,
                  static_cast<uint32_t>(CountParts(*update))};
    if (header.parts > 1 || header.mechanism == Mechanism::kSplitting) {
      header.stamp = devices_.NewStamp();
    }
    const size_t size = LayoutOf(header.mechanism).max_piece_size();
    for (uint32_t part = 0; part < header.parts; ++part) {
      pieces[header.mechanism].push_back(
          {{update->key, part},
           header,
           update->value->substr(part * size, size)});
    }
  }
  for (const auto& [mechanism, its_pieces] : pieces) {
    KVRAID_RETURN_IF_ERROR(LayoutOf(mechanism).Write(transaction, its_pieces));
  }
  return Status::OK();
}

Status Values::Restore(Transaction& transaction, const PieceKey& key,
                       std::vector<PieceKey>* others) {
  Piece piece;
  KVRAID_RETURN_IF_ERROR(ReadPiece(transaction, key, &piece));
  Layout& layout = LayoutOf(piece.header.mechanism);
  if (key.part > 0) {
    Piece first;
    const Status status = ReadPiece(transaction, {key.name}, &first);
    if (status.IsNotFound() || (status.ok() && first.header != piece.header &&
                                key.part >= first.header.parts)) {
      return layout.Remove(transaction, key);
    }
  }
  return layout.Restore(transaction, piece, others);
}

}  // namespace kvraid::stateless
