#include "mapping/gc/rocksdb_logs.h"

#include <map>
#include <vector>

#include "devices/base/coding.h"

namespace kvraid {
namespace {

// The tags of a version edit's fields.
enum Tag : uint64_t {
  kComparator = 1,
  kLogNumber = 2,
  kNextFileNumber = 3,
  kLastSequence = 4,
  kCompactCursor = 5,
  kDeletedFile = 6,
  kPreviousLogNumber = 9,
  kMinLogNumberToKeep = 10,
  kNewFile = 103,
  kFamily = 200,
  kFamilyAdded = 201,
  kFamilyDropped = 202,
  kMaxFamily = 203,
  kInAtomicGroup = 300,
  kBlobFileAdded = 400,
  kIgnorable = 1 << 13,  // A flag in a tag. Such a field is one string.
};

struct VersionEdit {
  uint64_t family = 0;
  bool drops_family = false;
  std::vector<uint64_t> deleted;
  std::vector<uint64_t> added;
};

// Consumes the field that adds a table, and returns the table's number.
uint64_t DecodeNewFile(Decoder& in) {
  constexpr uint64_t kLastCustomField = 1;
  in.Varint();  // Its level.
  const uint64_t number = in.Varint();
  in.Varint();  // Its size.
  in.String();  // The ranges of its keys and its sequence numbers.
  in.String();
  in.Varint();
  in.Varint();
  while (in.ok() && in.Varint() != kLastCustomField) in.String();
  return number;
}

Status Decode(std::string_view record, VersionEdit* edit) {
  Decoder in(record);
  while (in.ok() && !in.empty()) {
    switch (const uint64_t tag = in.Varint(); tag) {
      case kLogNumber:
      case kNextFileNumber:
      case kLastSequence:
      case kPreviousLogNumber:
      case kMinLogNumberToKeep:
      case kMaxFamily:
      case kInAtomicGroup:
        in.Varint();
        break;
      case kCompactCursor:
        in.Varint();
        [[fallthrough]];
      case kComparator:
      case kFamilyAdded:
        in.String();
        break;
      case kDeletedFile:
        in.Varint();
        edit->deleted.push_back(in.Varint());
        break;
      case kNewFile:
        edit->added.push_back(DecodeNewFile(in));
        break;
      case kFamily:
        edit->family = in.Varint();
        break;
      case kFamilyDropped:
        edit->drops_family = true;
        break;
      case kBlobFileAdded:
        return Status::NotSupported(
            "without its comparator, its blob files cannot be read");
      default:
        if ((tag & kIgnorable) == 0) in.Fail();
        in.String();
    }
  }
  return in.ok() ? Status::OK()
                 : Status::Corruption("its MANIFEST makes no sense");
}

}  // namespace

Status ForEachLogRecord(
    std::string_view log,
    const std::function<Status(const std::string&)>& visit) {
  // A log is cut into blocks, and a record into fragments that lie within one.
  constexpr size_t kBlockSize = 32 << 10;
  // A recyclable WAL has the four types of fragment again, as 5 to 8, with a
  // longer header. The two types below describe the WAL itself and
  // are skipped. Each of them has a recyclable form too, one higher.
  enum Type : uint8_t { kPadding, kFull, kFirst, kMiddle, kLast };
  constexpr uint8_t kTimestampSizes = 10;
  constexpr uint8_t kPredecessor = 130;
  std::string record;
  for (size_t start = 0; start < log.size(); start += kBlockSize) {
    for (Decoder in(log.substr(start, kBlockSize)); !in.empty();) {
      in.Fixed<uint32_t>();  // Its checksum.
      const auto size = in.Fixed<uint16_t>();
      auto type = in.Fixed<uint8_t>();
      const bool is_metadata =
          (type & ~1) == kTimestampSizes || (type & ~1) == kPredecessor;
      if (type > 2 * kLast && !is_metadata)
        return Status::NotSupported(
            "without its comparator, a compressed WAL cannot be read");
      if (is_metadata ? type % 2 == 1 : type > kLast) {
        type -= kLast;
        in.Fixed<uint32_t>();  // The WAL's number.
      }
      const std::string_view fragment = in.Bytes(size);
      if (!in.ok() || type == kPadding) break;
      if (is_metadata) continue;
      if (type == kFull || type == kFirst) record.clear();
      record.append(fragment);
      if (type == kFull || type == kLast) KVRAID_RETURN_IF_ERROR(visit(record));
    }
  }
  return Status::OK();
}

Status ListLiveTables(std::string_view manifest, std::set<uint64_t>* tables) {
  std::map<uint64_t, std::set<uint64_t>> by_family;
  size_t edits = 0;
  const auto apply = [&](const std::string& record) {
    VersionEdit edit;
    KVRAID_RETURN_IF_ERROR(Decode(record, &edit));
    ++edits;
    std::set<uint64_t>& own = by_family[edit.family];
    // A table that changes level is in both lists.
    for (const uint64_t number : edit.deleted) own.erase(number);
    own.insert(edit.added.begin(), edit.added.end());
    if (edit.drops_family) own.clear();
    return Status::OK();
  };
  KVRAID_RETURN_IF_ERROR(ForEachLogRecord(manifest, apply));
  for (auto& [family, own] : by_family) tables->merge(own);
  return edits > 0 ? Status::OK() : Status::Corruption("its MANIFEST is empty");
}

}  // namespace kvraid
