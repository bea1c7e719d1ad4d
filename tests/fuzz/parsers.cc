#include "tests/fuzz/parsers.h"

#include <algorithm>
#include <vector>

#include "devices/base/coding.h"
#include "devices/base/crc32c.h"
#include "devices/block/index_page.h"
#include "kvraid/groups/group_codec.h"
#include "kvraid/log/catalog.h"
#include "kvraid/members/label.h"
#include "kvraid/store/record.h"
#include "mapping/fs/value_file.h"

namespace kvraid::testing {
namespace {

constexpr uint64_t kId = 7;
constexpr size_t kCrcSize = sizeof(uint32_t);
constexpr Extent kArea = {10, 1000};
constexpr GroupKey kKey = {Slab::kFresh, 1, 5};

Verdict SoundIf(bool sound) {
  return sound ? Verdict::kAccepted : Verdict::kUnsound;
}

DeviceLimits Limits() {
  DeviceLimits limits;
  limits.max_value_size = kMaxChunkSize;
  limits.capacity = 1 << 30;
  limits.unit_size = kBlockSize;
  limits.unit_payload = kBlockPayload;
  return limits;
}

const GroupCodec& Codec() {
  static const GroupCodec codec(kId, {}, Limits());
  return codec;
}

std::string SampleLabel() {
  Label label{.array_id = kId, .member_id = 1, .slots = 6, .limits = Limits()};
  for (uint64_t id = 1; id <= 6; ++id) label.members.push_back({id});
  return label.Encode();
}

Verdict ParseLabel(std::string bytes) {
  bytes.resize(std::max(bytes.size(), kCrcSize) - kCrcSize);
  PutFixed(&bytes, Crc32c(bytes));
  Label label;
  if (!Label::Decode(bytes, &label).ok()) return Verdict::kRefused;
  Label again;
  return SoundIf(label.geometry.width() <= std::ssize(label.members) &&
                 Label::Decode(label.Encode(), &again).ok() &&
                 again.Encode() == label.Encode());
}

std::string SampleIndexPage() {
  std::string entries;
  IndexEntry{"kept", Object{5000, 3, {{10, 1}, {500, 1}}}}.AppendTo(&entries);
  IndexEntry{"deleted"}.AppendTo(&entries);
  std::string block(kBlockSize, '\0');
  IndexPage{9, 2, 8, entries}.Encode(kId, block.data());
  block.resize(kBlockSize - IndexPage::kCapacity + entries.size());
  return block;
}

Verdict ParseIndexPage(std::string bytes) {
  bytes.resize(kBlockSize);
  StoreFixed(bytes.data(),
             Crc32c(bytes.substr(kCrcSize), Crc32cOfNumbers({kId})));
  IndexPage page;
  std::vector<IndexEntry> entries;
  if (!IndexPage::Decode(bytes, kId, &page).ok() ||
      !page.ParseEntries(kArea, &entries).ok()) {
    return Verdict::kRefused;
  }
  for (const IndexEntry& entry : entries) {
    if (!entry.object) continue;
    uint64_t blocks = 0;
    for (const Extent& extent : entry.object->extents) {
      if (extent.start < kArea.start || extent.end() > kArea.end()) {
        return Verdict::kUnsound;
      }
      blocks += extent.count;
    }
    if (blocks * kBlockPayload < entry.object->size) return Verdict::kUnsound;
  }
  return Verdict::kAccepted;
}

std::string SampleChunk() {
  const std::string_view data[] = {"the first chunk", "another"};
  return std::string(Codec().Encode(kKey, 3, data).chunks[0].view());
}

Verdict ParseStoredChunk(std::string bytes) {
  bytes.resize(std::max(bytes.size(), kCrcSize));
  StoreFixed(bytes.data(),
             Crc32c(bytes.substr(kCrcSize),
                    Crc32c(kKey.ChunkKey(0), Crc32cOfNumbers({kId}))));
  ChunkHeader header;
  if (!Codec().Parse(kKey, 0, bytes, &header).ok()) return Verdict::kRefused;
  const GroupShape shape = header.Shape();
  return SoundIf(Codec().header_size() + header.lengths[0] == bytes.size() &&
                 shape.width <= kMaxChunkSize &&
                 shape.size <= shape.width * shape.chunks);
}

std::string SampleRecords() {
  std::string chunk;
  for (const std::string_view key : {"one", "two"}) {
    const Record record{.version = 300, .key = key, .value = "its value"};
    char header[Record::kMaxHeaderSize];
    const size_t size = record.EncodeHeader(header);
    Record::SignHeader(header, size, record.BodyChecksum(), kId,
                       {kKey.id, static_cast<uint32_t>(chunk.size())});
    chunk.append(header, size).append(record.key).append(record.value);
  }
  return chunk;
}

// A record's header is parsed before its checksum, which is left as it is.
// NOLINTNEXTLINE(performance-unnecessary-value-param)
Verdict ParseRecords(std::string bytes) {
  std::vector<PlacedRecord> records;
  if (!ParseChunk(bytes, kId, kKey.id, 0, &records).ok()) {
    return Verdict::kRefused;
  }
  return SoundIf(std::ranges::all_of(records, [&](const PlacedRecord& placed) {
    return placed.location.offset + placed.location.size <= bytes.size() &&
           placed.record.value == "its value";
  }));
}

std::string SampleLog() {
  constexpr uint64_t kFileSlab = static_cast<uint8_t>(Slab::kFile);
  std::string ops;
  for (const Op& op :
       std::initializer_list<Op>{{Op::kMakeInode, {1, 0, 9}, "db"},
                                 {Op::kMakeInode, {2, 1, 9}, "db/a"},
                                 {Op::kMakeInode, {3, 2, 9}, "db/v"},
                                 {Op::kOpenGroups, {2, 1, 1, kFileSlab, 8}},
                                 {Op::kAppend, {1, 0}, "0123456789"},
                                 {Op::kSeal, {1, 10, 5, 2}},
                                 {Op::kStored, {1, 1}},
                                 {Op::kOpenGroups, {3, 2, 1, 0, 8}},
                                 {Op::kAppend, {2, 0}, "abc"},
                                 {Op::kSeal, {2, 3, 3, 1}},
                                 {Op::kStored, {2, 1}},
                                 {Op::kMakeInode, {4, 2, 9}, "db/w"},
                                 {Op::kShare, {4, 3, 0, 9}},
                                 {Op::kCensus, {3}, "\x02\x01"},
                                 {Op::kRelease, {3}, "\x02"},
                                 {Op::kTruncate, {2, 4}},
                                 {Op::kOpenGroups, {2, 3, 1, kFileSlab, 8}},
                                 {Op::kAppend, {3, 0}, "tail"},
                                 {Op::kRename, {}, "db/a", "db/b"},
                                 {Op::kUnlink, {}, "db/v"},
                                 {Op::kDropInode, {3}}}) {
    op.AppendTo(&ops);
  }
  return ops;
}

// The journal's ops, which are the file system's metadata too.
// NOLINTNEXTLINE(performance-unnecessary-value-param)
Verdict ParseLog(std::string bytes) {
  Catalog catalog(Codec(), 6);
  if (!catalog.ApplyAll(bytes).ok() || !catalog.FinishRecovery().ok()) {
    return Verdict::kRefused;
  }
  for (const auto& [path, id] : catalog.names().entries()) {
    if (catalog.Find(id) == nullptr) return Verdict::kUnsound;
  }
  for (const auto& [id, inode] : catalog.inodes()) {
    for (const Piece& piece : inode.pieces) {
      if (!catalog.groups().Find(piece.group)) return Verdict::kUnsound;
    }
  }
  return SoundIf(!catalog.Checkpoint().empty());
}

std::string SampleValueFile() {
  return ValueFileDirectory{
      kId, {{kKey, {300, 100, 4}}, {{Slab::kSplit, 0, 9}, {9000, 4500, 2}}}}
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
  return SoundIf(std::ranges::all_of(directory.groups, [](const Group& group) {
    return SizeInValueFile(group) <= kMaxChunkSize * Geometry::kMaxData;
  }));
}

constexpr Parser kParsers[] = {
    {"label", SampleLabel, ParseLabel},
    {"index", SampleIndexPage, ParseIndexPage},
    {"chunk", SampleChunk, ParseStoredChunk},
    {"records", SampleRecords, ParseRecords},
    {"log", SampleLog, ParseLog},
    {"value_file", SampleValueFile, ParseValueFile},
};

}  // namespace

std::span<const Parser> Parsers() { return kParsers; }

}  // namespace kvraid::testing
