// These are the parsers of the tree's values and MANIFEST, and of value files.

#include <algorithm>
#include <optional>
#include <set>

#include "devices/base/coding.h"
#include "devices/base/crc32c.h"
#include "mapping/encoding/stored_value.h"
#include "mapping/gc/rocksdb_logs.h"
#include "mapping/value_files/format.h"
#include "tests/fuzz/layer_parsers.h"

namespace kvraid::testing {
namespace {

constexpr GroupKey kKey = {Slab::kFresh, 1, 5};

// Adds tables 7 and 8, and then deletes 7.
std::string SampleManifest() {
  using std::string_view_literals::operator""sv;
  std::string log;
  for (const std::string_view edit :
       {"\x01\x03own\x02\x04"sv, "\x67\x00\x07\x30\x01k\x01z\x01\x02\x01"sv,
        "\x67\x01\x08\x30\x01k\x01z\x01\x02\x05\x01x\x01\x06\x00\x07"sv}) {
    PutFixed(&log, uint32_t{0});
    PutFixed(&log, static_cast<uint16_t>(edit.size()));
    log.append(1, '\x01').append(edit);
  }
  return log;
}

// NOLINTNEXTLINE(performance-unnecessary-value-param)
Verdict ParseManifest(std::string bytes) {
  std::set<uint64_t> tables;
  if (!ListLiveTables(bytes, &tables).ok()) return Verdict::kRefused;
  constexpr size_t kLeastBytesPerTable = 9;
  return SoundIf(tables.size() <= bytes.size() / kLeastBytesPerTable);
}

std::string SampleValueFile() {
  const Window windows[] = {
      {{20, 5}, 0, 0, 60}, {{20, 90}, 0, 60, 40}, {{22, 0}, 1, 0, 70}};
  return ValueFileDirectory{kId,
                            {{{kKey.id}, {kKey, {300, 100, 4}}},
                             {{19}, {{Slab::kSplit}, {9000, 4500, 2}}},
                             {{20, 5},
                              {{Slab::kMoved}, {170, 100, 2}},
                              SharedBytes(EncodeForwarding(windows, {23, 7}))}}}
      .Encode();
}

Verdict ParseValueFile(std::string bytes) {
  constexpr size_t kPrefix = ValueFileDirectory::kPrefixSize;
  if (bytes.size() >= kPrefix) {
    StoreFixed(&bytes[kPrefix - kCrcSize], Crc32c(bytes.substr(kPrefix)));
  }
  uint64_t size = 0;
  ValueFileDirectory directory;
  if (!ValueFileDirectory::HeaderSize(bytes, &size).ok() ||
      !ValueFileDirectory::Decode(bytes, &directory).ok()) {
    return Verdict::kRefused;
  }
  return SoundIf(
      std::ranges::all_of(directory.groups, [](const ValueGroup& held) {
        const GroupShape& shape = held.group.shape;
        const std::optional<Window> window =
            held.moved() ? held.WindowOf(Location::At(held.last()))
                         : std::nullopt;
        return SizeInValueFile(held.group) <=
                   kMaxChunkSize * Geometry::kMaxData &&
               held.last() >= held.first &&
               (!window || (window->chunk < shape.chunks &&
                            window->offset + window->length <= shape.width));
      }));
}

std::string SampleStoredValue() {
  const Slice operands[] = {"one", "another"};
  return StoredValue::EncodeUnmerged({20, 900, 300, 2, {7, 32'000}}, "merger",
                                     operands);
}

// NOLINTNEXTLINE(performance-unnecessary-value-param): every parser takes this.
Verdict ParseStoredValue(std::string bytes) {
  using Kind = StoredValue::Kind;
  const StoredValue stored = StoredValue::Decode(bytes);
  if (stored.kind == Kind::kDamaged) return Verdict::kRefused;
  if (stored.kind == Kind::kInline)
    return SoundIf(bytes.ends_with(stored.value));
  // The collector, which sees no operands, finds the same record in it.
  const Location& location = stored.location;
  const Location probed = StoredValue::Decode(ProbeOver(bytes)).location;
  return SoundIf(location.chunk < Geometry::kMaxData &&
                 location.offset <= kMaxChunkSize && probed == location &&
                 probed.dictionary == location.dictionary &&
                 stored.Operands().empty() == (stored.kind != Kind::kUnmerged));
}

constexpr Parser kParsers[] = {
    {"manifest", SampleManifest, ParseManifest},
    {"value_file", SampleValueFile, ParseValueFile},
    {"stored_value", SampleStoredValue, ParseStoredValue},
};

}  // namespace

std::span<const Parser> MappingParsers() { return kParsers; }

}  // namespace kvraid::testing
