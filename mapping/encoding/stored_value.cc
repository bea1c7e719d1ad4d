#include "mapping/encoding/stored_value.h"

namespace kvraid {
namespace {

constexpr uint8_t kEscaped = 0x80;
constexpr uint8_t kMerged = 0x40;
constexpr uint8_t kHasOperands = 0x20;
constexpr uint8_t kHasDictionary = 0x10;

}  // namespace

StoredValue StoredValue::Decode(std::string_view stored) {
  if (!IsEncoded(stored)) return {Kind::kInline, stored};
  Decoder in(stored.substr(kStoredValueMagic.size()));
  const auto tag = in.Fixed<uint8_t>();
  if (tag == kEscaped) return {Kind::kInline, in.rest()};
  const Kind kind = (tag & kMerged) != 0        ? Kind::kMergedOverLocation
                    : (tag & kHasOperands) != 0 ? Kind::kUnmerged
                                                : Kind::kLocation;
  DictionaryId dictionary;
  if ((tag & kHasDictionary) != 0)
    dictionary = {in.Varint(), in.Varint<uint32_t>()};
  const Location location{
      in.Varint(), in.Varint<uint32_t>(), in.Varint<uint32_t>(),
      static_cast<uint8_t>(tag & ~(kMerged | kHasOperands | kHasDictionary)),
      dictionary};
  const std::string_view merged_by = kind == Kind::kUnmerged ? in.String() : "";
  const std::string_view operands = in.rest();
  while (kind == Kind::kUnmerged && in.ok() && !in.empty()) in.String();
  if (!in.ok() || !in.empty() || location.chunk >= Geometry::kMaxData ||
      location.offset > kMaxChunkSize ||
      ((tag & kHasDictionary) != 0 && !dictionary) ||
      (kind == Kind::kUnmerged && operands.empty())) {
    return {Kind::kDamaged};
  }
  return {kind, operands, location, merged_by};
}

std::vector<Slice> StoredValue::Operands() const {
  std::vector<Slice> operands;
  for (Decoder in(value); kind == Kind::kUnmerged && !in.empty();)
    operands.emplace_back(in.String());
  return operands;
}

std::string StoredValue::EncodeInline(std::string_view value) {
  std::string stored;
  if (IsEncoded(value)) PutFixed(&stored.assign(kStoredValueMagic), kEscaped);
  return stored.append(value);
}

std::string_view StoredValue::EncodeLocation(const Location& location,
                                             char* out, Kind kind) {
  char* end = out + kStoredValueMagic.copy(out, kStoredValueMagic.size());
  *end++ = static_cast<char>(location.chunk |
                             (kind == Kind::kMergedOverLocation ? kMerged : 0) |
                             (kind == Kind::kUnmerged ? kHasOperands : 0) |
                             (location.dictionary ? kHasDictionary : 0));
  // The dictionary comes first, where it repeats together with the magic from
  // one entry to the next, and so compresses away.
  if (const DictionaryId dictionary = location.dictionary)
    end = StoreVarint(StoreVarint(end, dictionary.group), dictionary.size);
  end = StoreVarint(end, location.group);
  end = StoreVarint(end, location.offset);
  return {out, StoreVarint(end, location.size)};
}

std::string StoredValue::EncodeUnmerged(const Location& base,
                                        std::string_view merged_by,
                                        std::span<const Slice> operands) {
  char bytes[kMaxLocationSize];
  std::string stored(EncodeLocation(base, bytes, Kind::kUnmerged));
  PutString(&stored, merged_by);
  for (const Slice& operand : operands)
    PutString(&stored, operand.ToStringView());
  return stored;
}

std::string ProbeOver(std::string_view base) {
  const StoredValue stored = StoredValue::Decode(base);
  if (!stored.has_location())
    return std::string(stored.kind == StoredValue::Kind::kDamaged ? base : "");
  char bytes[StoredValue::kMaxLocationSize];
  return std::string(StoredValue::EncodeLocation(
      stored.location, bytes, StoredValue::Kind::kMergedOverLocation));
}

}  // namespace kvraid
