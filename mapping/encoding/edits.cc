#include "mapping/encoding/edits.h"

#include <rocksdb/write_batch.h>

#include <algorithm>
#include <bit>
#include <string>

#include "mapping/compat/rocksdb_version.h"
#include "mapping/encoding/stored_value.h"

namespace kvraid {
namespace {

using Kind = Edit::Kind;

class EditCollector : public rocksdb::WriteBatch::Handler {
 public:
  explicit EditCollector(std::vector<Edit>* edits) : edits_(edits) {}

  Status PutCF(uint32_t family, const Slice& key, const Slice& value) override {
    return Add(Kind::kPut, family, key, value);
  }
#if KVRAID_ROCKSDB_SINCE(9, 1)
  // The time is only a hint, for tiering.
  Status TimedPutCF(uint32_t family, const Slice& key, const Slice& value,
                    uint64_t /*time*/) override {
    return Add(Kind::kPut, family, key, value);
  }
#endif
  Status MergeCF(uint32_t family, const Slice& key,
                 const Slice& value) override {
    return Add(Kind::kMerge, family, key, value);
  }
  Status PutEntityCF(uint32_t family, const Slice& key,
                     const Slice& entity) override {
    // An entity is stored as it is, but its default column can be read as a
    // plain value, and must not then pass for a location.
    if (entity.ToStringView().find(kStoredValueMagic) !=
        std::string_view::npos) {
      return Status::NotSupported(
          "a wide column has the bytes that mark a location; use files mode");
    }
    return Add(Kind::kEntity, family, key, entity);
  }
  Status DeleteCF(uint32_t family, const Slice& key) override {
    return Add(Kind::kDelete, family, key, {});
  }
  Status SingleDeleteCF(uint32_t family, const Slice& key) override {
    return Add(Kind::kSingleDelete, family, key, {});
  }
  Status DeleteRangeCF(uint32_t family, const Slice& begin,
                       const Slice& end) override {
    return Add(Kind::kDeleteRange, family, begin, end);
  }
  void LogData(const Slice& blob) override {
    edits_->push_back({Kind::kLogData, 0, {}, blob.ToStringView()});
  }

  Status PutBlobIndexCF(uint32_t, const Slice&, const Slice&) override {
    return Status::NotSupported("a batch from legacy BlobDB needs files mode");
  }
  Status MarkNoop(bool) override { return Add(Kind::kNoop, 0, {}, {}); }
  Status MarkBeginPrepare(bool) override {
    return Add(Kind::kBeginPrepare, 0, {}, {});
  }
  Status MarkEndPrepare(const Slice& name) override {
    return Add(Kind::kEndPrepare, 0, {}, name);
  }
  Status MarkCommit(const Slice& name) override {
    return Add(Kind::kCommit, 0, {}, name);
  }
  Status MarkRollback(const Slice& name) override {
    return Add(Kind::kRollback, 0, {}, name);
  }

 private:
  Status Add(Kind kind, uint32_t family, const Slice& key, const Slice& value) {
    const Edit& edit = edits_->emplace_back(
        Edit{kind, family, key.ToStringView(), value.ToStringView()});
    return edit.adds_data() ? CheckSizes(edit.key, edit.value) : Status::OK();
  }

  std::vector<Edit>* edits_;
};

// A batch's bytes have the WAL's format: a sequence number u64, a count u32,
// and for each entry a tag, a column family unless it is the default, and
// strings. They are written here directly, because the public API adds to a
// batch only by handle, and edits have ids.
constexpr size_t kCountOffset = 8;
constexpr size_t kBatchHeaderSize = 12;

struct Tags {
  uint8_t in_default_family;
  uint8_t in_other_family;
};

constexpr Tags kTagsByKind[] = {
    {0x01, 0x05},  // kPut
    {0x02, 0x06},  // kMerge
    {0x16, 0x17},  // kEntity
    {0x00, 0x04},  // kDelete
    {0x00, 0x04},  // kSingleDelete
    {0x0f, 0x0e},  // kDeleteRange
    {0x03, 0x03},  // kLogData
    {0x0d, 0x0d},  // kNoop
    {0x09, 0x09},  // kBeginPrepare
    {0x0a, 0x0a},  // kEndPrepare
    {0x0b, 0x0b},  // kCommit
    {0x0c, 0x0c},  // kRollback
};

bool HasValue(Kind kind) {
  return kind != Kind::kDelete && kind != Kind::kSingleDelete &&
         kind != Kind::kNoop && kind != Kind::kBeginPrepare;
}

void AppendEntry(const Edit& edit, bool stored, std::string* bytes) {
  const Tags tags = kTagsByKind[static_cast<int>(edit.kind)];
  PutFixed(bytes,
           edit.family == 0 ? tags.in_default_family : tags.in_other_family);
  if (edit.family != 0) PutVarint(bytes, edit.family);
  if (edit.has_key()) PutString(bytes, edit.key);
  if (!HasValue(edit.kind)) return;
  char location[StoredValue::kMaxLocationSize];
  if (stored && edit.location) {
    PutString(bytes, StoredValue::EncodeLocation(*edit.location, location));
  } else if (stored && NeedsEncoding(edit)) {
    PutString(bytes, StoredValue::EncodeInline(edit.value));
  } else {
    PutString(bytes, edit.value);
  }
}

class BatchBuilder : public rocksdb::WriteBatch {
 public:
  // A WriteBatch that is made from bytes works out for itself which kinds of
  // entry it holds, so Add() need not set its flags.
  explicit BatchBuilder(std::string header) : WriteBatch(std::move(header)) {}

  // Appends `edit`. With `stored`, the value takes the form that it has in the
  // tree.
  void Add(const Edit& edit, bool stored) {
    AppendEntry(edit, stored, &rep_);
    if (edit.has_key()) StoreFixed(&rep_[kCountOffset], ++count_);
  }

 private:
  uint32_t count_ = 0;
};

}  // namespace

Status CheckSizes(std::string_view key, std::string_view value) {
  if (key.size() > kMaxKeySize) {
    return Status::InvalidArgument(
        "the key is too large: " + std::to_string(key.size()) +
        " bytes, and the limit is 64 KiB");
  }
  if (value.size() > kMaxValueSize) {
    return Status::InvalidArgument(
        "the value is too large: " + std::to_string(value.size()) +
        " bytes, and the limit is 1 GiB");
  }
  return Status::OK();
}

Status ParseBatch(const rocksdb::WriteBatch& batch, std::vector<Edit>* edits) {
  KVRAID_RETURN_IF_ERROR(ParseMarkedBatch(batch, edits));
  std::erase_if(*edits,
                [](const Edit& edit) { return edit.kind == Kind::kNoop; });
  if (std::ranges::none_of(*edits, &Edit::is_mark)) return Status::OK();
  return Status::NotSupported(
      "a batch with the marks of two-phase commit can be written only by its "
      "transaction");
}

Status ParseMarkedBatch(const rocksdb::WriteBatch& batch,
                        std::vector<Edit>* edits) {
  KVRAID_RETURN_IF_ERROR(batch.VerifyChecksum());
  EditCollector collector(edits);
  return batch.Iterate(&collector);
}

Status ParseStoredBatch(const rocksdb::WriteBatch& batch,
                        std::vector<Edit>* edits) {
  KVRAID_RETURN_IF_ERROR(ParseMarkedBatch(batch, edits));
  for (Edit& edit : *edits) {
    if (const StoredValue stored = StoredValue::Decode(edit.value);
        edit.kind == Kind::kPut && stored.has_location())
      edit.location = stored.location;
  }
  return Status::OK();
}

bool NeedsEncoding(const Edit& edit) {
  return edit.location || edit.kind == Kind::kSingleDelete ||
         (edit.kind <= Kind::kMerge && IsEncoded(edit.value));
}

void EncodeBatch(std::span<const Edit> edits,
                 const rocksdb::WriteBatch* original,
                 rocksdb::WriteBatch* encoded) {
  constexpr size_t kUsualEntry = 64;
  std::string header;
  header.reserve(kBatchHeaderSize + kUsualEntry * edits.size());
  header.resize(kBatchHeaderSize);
  BatchBuilder builder(std::move(header));
  const char* wal_end = nullptr;
  if (original != nullptr && !original->GetWalTerminationPoint().is_cleared()) {
    wal_end = original->Data().data() + original->GetWalTerminationPoint().size;
  }
  for (const Edit& edit : edits) {
    // The edits point into `original`, so their addresses tell which is the
    // first after the termination point.
    const std::string_view first = edit.has_key() ? edit.key : edit.value;
    if (wal_end != nullptr && first.data() > wal_end) {
      builder.MarkWalTerminationPoint();
      wal_end = nullptr;
    }
    builder.Add(edit, /*stored=*/true);
  }
  *encoded = std::move(builder);
}

std::unique_ptr<rocksdb::WriteBatch> MakePlainBatch(std::span<const Edit> edits,
                                                    uint64_t sequence) {
  std::string header;
  PutFixed(&header, sequence);
  header.resize(kBatchHeaderSize);
  BatchBuilder builder(std::move(header));
  for (const Edit& edit : edits) builder.Add(edit, /*stored=*/false);
  return std::make_unique<rocksdb::WriteBatch>(std::move(builder));
}

uint64_t SizeOfPlainBatch(std::span<const Edit> edits) {
  uint64_t size = kBatchHeaderSize;
  for (const Edit& edit : edits) {
    size += 1 + (edit.family != 0 ? VarintSize(edit.family) : 0);
    if (edit.has_key()) size += VarintSize(edit.key.size()) + edit.key.size();
    if (HasValue(edit.kind))
      size += VarintSize(edit.value.size()) + edit.value.size();
  }
  return size;
}

}  // namespace kvraid
