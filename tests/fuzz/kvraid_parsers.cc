// These are the parsers of what an array keeps on its members and in staging.

#include <algorithm>
#include <optional>
#include <tuple>
#include <vector>

#include "devices/base/coding.h"
#include "devices/base/crc32c.h"
#include "devices/block/object.h"
#include "kvraid/groups/group_codec.h"
#include "kvraid/log/catalog.h"
#include "kvraid/log/journal.h"
#include "kvraid/log/staging.h"
#include "kvraid/members/claim.h"
#include "kvraid/members/label.h"
#include "kvraid/repair/history.h"
#include "kvraid/store/forwarding.h"
#include "kvraid/store/record.h"
#include "tests/fuzz/layer_parsers.h"

namespace kvraid::testing {
namespace {

constexpr GroupKey kKey = {Slab::kFresh, 1, 5};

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
  for (uint64_t id = 1; id <= 6; ++id)
    label.members.push_back({.id = id, .capacity = 1 << 30});
  label.root = {1, 2, FirstSlots(6), 3, FirstSlots(6)};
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

std::string SampleClaim() {
  return Claim{3, kId, 900, std::chrono::seconds(5), 8, false, "host"}.Encode();
}

// NOLINTNEXTLINE(performance-unnecessary-value-param)
Verdict ParseClaim(std::string bytes) {
  const std::optional<Claim> claim = Claim::Decode(bytes);
  if (!claim) return Verdict::kRefused;
  // No claim can make another host wait for ever.
  const std::optional<Claim> again = Claim::Decode(claim->Encode());
  return SoundIf(claim->lease <= std::chrono::hours(1) && again &&
                 again->Encode() == claim->Encode() &&
                 claim->Encode().size() <= kMaxClaimSize);
}

std::string SampleChunk() {
  const std::string_view data[] = {"the first chunk", "another"};
  return std::string(Codec().Encode({kKey}, 3, data).chunks[0].view());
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

// Signs each record that `bytes` seem to hold, and returns them. It reads the
// format for itself and asks nothing of flags or limits, so it can disagree
// with the parser.
std::vector<LocatedRecord> SignRecords(std::string& bytes) {
  std::vector<LocatedRecord> records;
  for (Decoder in(bytes);;) {
    const size_t start = bytes.size() - in.rest().size();
    Record record;
    in.Bytes(kCrcSize);
    const auto flags = in.Fixed<uint8_t>();
    record.compression = static_cast<Compression>(flags & 9);
    record.is_dictionary = (flags & 0x20) != 0;
    record.tentative = (flags & 4) != 0;
    record.column_family = in.Varint();
    record.version = in.Varint();
    if ((flags & 2) != 0) record.writer = in.Varint();
    if ((flags & 0x10) != 0)
      record.dictionary = {in.Varint(), in.Varint<uint32_t>()};
    const uint64_t key_size = in.Varint();
    const uint64_t value_size = in.Varint();
    const size_t header_size = bytes.size() - in.rest().size() - start;
    record.key = in.Bytes(key_size);
    record.value = in.Bytes(value_size);
    if (!in.ok() || bytes.find_first_not_of('\0', start) == std::string::npos) {
      return records;
    }
    const Location location{
        kKey.id, static_cast<uint32_t>(start),
        static_cast<uint32_t>(header_size + key_size + value_size)};
    Record::SignHeader(&bytes[start], header_size, record.BodyChecksum(), kId,
                       location);
    records.push_back({location, record});
  }
}

Verdict ParseRecords(std::string bytes) {
  const std::vector<LocatedRecord> written = SignRecords(bytes);
  std::vector<LocatedRecord> records;
  if (!ValueGroup{{kKey.id}}.ParseChunk(bytes, 0, kId, &records).ok()) {
    return Verdict::kRefused;
  }
  if (records.size() != written.size()) return Verdict::kUnsound;
  const auto fields = [](const LocatedRecord& located) {
    const Record& record = located.record;
    return std::tie(located.location, record.column_family, record.version,
                    record.writer, record.compression, record.dictionary,
                    record.is_dictionary, record.tentative, record.key,
                    record.value);
  };
  size_t end = 0;
  for (size_t i = 0; i < records.size(); ++i) {
    const std::string_view rest(&bytes[end], bytes.size() - end);
    Location elsewhere = records[i].location;
    ++elsewhere.offset;
    Record misplaced;
    if (fields(records[i]) != fields(written[i]) ||
        (LoadFixed<uint8_t>(&rest[kCrcSize]) | 0x3f) != 0xbf ||
        Record::SizeOf(rest) != records[i].location.size ||
        Record::Parse(rest, kId, &elsewhere, &misplaced).ok()) {
      return Verdict::kUnsound;
    }
    end += records[i].location.size;
  }
  return SoundIf(bytes.find_first_not_of('\0', end) == std::string::npos);
}

constexpr Address kFirstMoved{20, 5};

// A forwarding as a string, and then the one chunk that it is of.
std::string SampleMovedChunk() {
  std::string chunk;
  std::vector<Window> windows;
  const Address addresses[] = {kFirstMoved, {20, 90}, Address::Of(23, 2, 7)};
  for (const Address address : addresses) {
    const size_t start = chunk.size();
    const Record record{.version = 300, .key = "key", .value = "its value"};
    char header[Record::kMaxHeaderSize];
    const size_t size = record.EncodeHeader(header);
    Record::SignHeader(header, size, record.BodyChecksum(), kId,
                       Location::At(address));
    AppendTag(kFirstMoved, address, &chunk);
    chunk.append(header, size).append(record.key).append(record.value);
    if (address != addresses[1])
      windows.push_back({address, 0, static_cast<uint32_t>(start)});
    windows.back().length += chunk.size() - start;
  }
  std::string bytes;
  PutString(&bytes, EncodeForwarding(windows, addresses[2]));
  return bytes + chunk;
}

// Whatever a read finds is the record that was written under that address.
// NOLINTNEXTLINE(performance-unnecessary-value-param)
Verdict ParseMovedChunk(std::string bytes) {
  Decoder in(bytes);
  const SharedBytes forwarding(in.String());
  const std::string_view chunk = in.rest();
  const auto size = static_cast<uint32_t>(chunk.size());
  const ValueGroup held{
      kFirstMoved, {{Slab::kMoved}, {size, size, 1}}, forwarding};
  if (!held.moved() || !held.IsSound()) return Verdict::kRefused;
  const auto is_written = [](const Record& record) {
    return record.version == 300 && record.key == "key" &&
           record.value == "its value";
  };
  constexpr uint32_t kRecordSize = 22;
  int found = 0;
  for (const Address address :
       {kFirstMoved, Address{20, 6}, Address{20, 90}, Address::Of(23, 2, 7)}) {
    const Location location = Location::At(address, kRecordSize);
    const std::optional<Window> window = held.WindowOf(location);
    if (!window) continue;
    if (uint64_t{window->offset} + window->length > size)
      return Verdict::kUnsound;
    Record record;
    if (!held.Find(chunk.substr(window->offset, window->length), kId, location,
                   &record)
             .ok())
      continue;
    if (address == Address{20, 6} || !is_written(record))
      return Verdict::kUnsound;
    ++found;
  }
  std::vector<LocatedRecord> records;
  if (held.ParseChunk(chunk, 0, kId, &records).ok() &&
      !std::ranges::all_of(records, is_written, &LocatedRecord::record))
    return Verdict::kUnsound;
  return found > 0 ? Verdict::kAccepted : Verdict::kRefused;
}

std::string SampleLog() {
  constexpr uint64_t kFileSlab = static_cast<uint8_t>(Slab::kFile);
  std::string ops;
  for (const Op& op : std::initializer_list<Op>{
           {Op::kMakeInode, {1, 0, 9}, "db"},
           {Op::kMakeInode, {2, 1, 9}, "db/a"},
           {Op::kMakeInode, {3, 2, 9}, "db/v"},
           {Op::kOpenGroups, {2, 1, 1, kFileSlab, 8}},
           {Op::kAppend, {1, 0}, "0123456789"},
           {Op::kSealRotated, {1, 10, 5, 2}},
           {Op::kStored, {1, 1}},
           {Op::kOpenGroups, {3, 2, 1, 0, 8}},
           {Op::kAppend, {2, 0}, "abc"},
           {Op::kSeal, {2, 3, 3, 1}, "\x03\xff\xff\xff\x01\x02"},
           {Op::kStored, {2, 1}},
           {Op::kMoveChunk, {2, 4, 5}},
           {Op::kMakeInode, {4, 2, 9}, "db/w"},
           {Op::kShare, {4, 3, 0, 9}},
           {Op::kCountOfVersion1, {3}, "\x02\x01"},
           {Op::kRelease, {3}, "\x02"},
           {Op::kTruncate, {2, 4}},
           {Op::kOpenGroups, {2, 3, 1, kFileSlab, 8}},
           {Op::kAppend, {3, 0}, "tail"},
           {Op::kRename, {}, "db/a", "db/b"},
           {Op::kUnlink, {}, "db/v"},
           {Op::kDropInode, {3}},
           {Op::kMakeInode, {5, 2, 9}},
           {Op::kMakeInode, {6, 3, 9}},
           {Op::kRefer, {6, 5}},
           {Op::kLink, {6}, "db/x"},
           {Op::kReplaceGroups,
            {5, 0},
            "\x01\x01\x01\x01\x02\x03"
            "abc"},
           {Op::kCount, {5}, "\x01\x01\x02\x01"},
           {Op::kAdopt, {5, 7, 7}}}) {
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
    for (const auto& [start, group] : inode.extents) {
      if (!catalog.groups().Find(group)) return Verdict::kUnsound;
    }
    for (const auto& [address, store_group] : inode.store_groups) {
      if (!catalog.groups().Find(store_group.group)) return Verdict::kUnsound;
    }
    if (inode.refers_to_store() && !catalog.stores().contains(inode.store))
      return Verdict::kUnsound;
  }
  size_t size = 0;
  const Status status =
      catalog.Checkpoint(64, [&](std::string_view ops, bool /*last*/) {
        size += ops.size();
        return Status::OK();
      });
  return SoundIf(status.ok() && size > 0);
}

std::string SampleJournalEntry() {
  return JournalEntry{JournalEntry::Kind::kCheckpointEnd, 900, SampleLog()}
      .Encode();
}

// NOLINTNEXTLINE(performance-unnecessary-value-param)
Verdict ParseJournalEntry(std::string bytes) {
  JournalEntry entry;
  if (!JournalEntry::Parse(bytes, &entry).ok()) return Verdict::kRefused;
  // Its ops lie within it, and no part of it passes for the whole.
  const size_t size = entry.Encode().size();
  JournalEntry part;
  return SoundIf(
      size <= bytes.size() && entry.ops.end() == &bytes[size] &&
      entry.Encode().substr(2) == bytes.substr(2, size - 2) &&
      JournalEntry::Parse(bytes.substr(0, size - 1), &part).IsIncomplete());
}

// The input is the header's fields, and then the frames. They start just before
// the end of the ring, and so go round it.
constexpr size_t kStagingHeaderSize = 36;
constexpr uint64_t kRingSize = Staging::kRingOffset;
constexpr Lsn kFirstLsn = 3 * kRingSize - 21;
constexpr uint32_t kEpoch = 5;

std::string SampleStaging() {
  std::string bytes = "KVRAIDST";
  PutFixed(&bytes, uint32_t{1});
  PutFixed(&bytes, kId);
  PutFixed(&bytes, kEpoch);
  PutFixed(&bytes, kRingSize);
  PutString(&bytes, "one");
  for (const std::string_view op :
       {"the first op", "one that wraps", "the last"}) {
    PutFixed(&bytes, static_cast<uint32_t>(op.size()));
    bytes.append(kCrcSize, '\0').append(op);
  }
  return bytes;
}

Verdict ParseStaging(std::string bytes) {
  bytes.resize(
      std::clamp<size_t>(bytes.size(), kStagingHeaderSize, kRingSize / 2));
  std::vector<std::string> written;
  Lsn head = kFirstLsn;
  const std::string_view all = bytes;
  for (Decoder in(all.substr(kStagingHeaderSize));;) {
    const auto size = in.Fixed<uint32_t>();
    const std::string_view checksum = in.Bytes(kCrcSize);
    const std::string_view op = in.Bytes(size);
    if (op.empty()) break;
    StoreFixed(&bytes[checksum.data() - bytes.data()],
               Crc32c(op, kEpoch + head / kRingSize));
    written.emplace_back(op);
    head += Staging::kFrameOverhead + size;
  }
  static auto* const file = new std::string;
  file->assign(Staging::kRingOffset + kRingSize, '\0');
  bytes.copy(file->data(), kStagingHeaderSize);
  for (size_t i = kStagingHeaderSize; i < bytes.size(); ++i) {
    (*file)[Staging::kRingOffset +
            (kFirstLsn + i - kStagingHeaderSize) % kRingSize] = bytes[i];
  }

  bool in_bounds = true;
  const auto source = [&](uint64_t offset, std::span<char> out) {
    in_bounds &= file->copy(out.data(), out.size(), offset) == out.size();
    return Status::OK();
  };
  std::vector<std::string> replayed;
  Staging::Cursor cursor{kFirstLsn};
  const Status status = Staging::Parse(source, file->size(), {kId, kEpoch},
                                       &cursor, [&](std::string_view op) {
                                         replayed.emplace_back(op);
                                         return Status::OK();
                                       });
  if (!in_bounds) return Verdict::kUnsound;
  if (!status.ok() || replayed.empty()) return Verdict::kRefused;
  return SoundIf(replayed == written && cursor.lsn == head && !cursor.at_head);
}

std::string SampleHistory() {
  return History{{{kId, {1, 2, 3, 4}}}, {{5, 1, "event"}}, History::Scrub{6}, 7}
      .Encode();
}

// NOLINTNEXTLINE(performance-unnecessary-value-param): every parser takes this.
Verdict ParseHistory(std::string bytes) {
  History history;
  History again;
  if (!History::Decode(bytes, &history)) return Verdict::kRefused;
  return SoundIf(History::Decode(history.Encode(), &again) &&
                 again.Encode() == history.Encode());
}

constexpr Parser kParsers[] = {
    {"label", SampleLabel, ParseLabel},
    {"claim", SampleClaim, ParseClaim},
    {"chunk", SampleChunk, ParseStoredChunk},
    {"records", SampleRecords, ParseRecords},
    {"moved_chunk", SampleMovedChunk, ParseMovedChunk},
    {"log", SampleLog, ParseLog},
    {"journal_entry", SampleJournalEntry, ParseJournalEntry},
    {"staging", SampleStaging, ParseStaging},
    {"history", SampleHistory, ParseHistory},
};

}  // namespace

std::span<const Parser> KvraidParsers() { return kParsers; }

}  // namespace kvraid::testing
