#include "mapping/edits.h"

#include <rocksdb/write_batch.h>

#include <string>

#include "mapping/stored_value.h"

namespace kvraid {
namespace {

using Kind = Edit::Kind;

class EditCollector : public rocksdb::WriteBatch::Handler {
 public:
  explicit EditCollector(std::vector<Edit>* edits) : edits_(edits) {}

  Status PutCF(uint32_t family, const Slice& key, const Slice& value) override {
    return Add(Kind::kPut, family, key, value);
  }
  Status MergeCF(uint32_t family, const Slice& key,
                 const Slice& value) override {
    return Add(Kind::kMerge, family, key, value);
  }
  Status PutEntityCF(uint32_t family, const Slice& key,
                     const Slice& entity) override {
    // Its default column is also read as a plain value.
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
    return Refuse();
  }
  Status MarkBeginPrepare(bool) override { return Refuse(); }
  Status MarkEndPrepare(const Slice&) override { return Refuse(); }
  Status MarkRollback(const Slice&) override { return Refuse(); }
  Status MarkCommit(const Slice&) override { return Refuse(); }
  Status MarkNoop(bool) override { return Status::OK(); }

 private:
  static Status Refuse() {
    return Status::NotSupported(
        "a batch from a transaction or from legacy BlobDB needs files mode");
  }

  Status Add(Kind kind, uint32_t family, const Slice& key, const Slice& value) {
    const Edit& edit = edits_->emplace_back(
        Edit{kind, family, key.ToStringView(), value.ToStringView()});
    return edit.adds_data() ? CheckSizes(edit.key, edit.value) : Status::OK();
  }

  std::vector<Edit>* edits_;
};

// A batch's bytes are the WAL's format: a sequence number u64, a count u32, and
// for each entry a tag, a column family unless it is the default, and strings.
// The public API can add to a batch only by handle, and we have ids.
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
};

void AppendEntry(const Edit& edit, std::string* bytes) {
  const Tags tags = kTagsByKind[static_cast<int>(edit.kind)];
  PutFixed(bytes,
           edit.family == 0 ? tags.in_default_family : tags.in_other_family);
  if (edit.family != 0) PutVarint(bytes, edit.family);
  if (edit.kind != Kind::kLogData) PutString(bytes, edit.key);
  if (edit.kind == Kind::kDelete || edit.kind == Kind::kSingleDelete) return;
  char location[StoredValue::kMaxLocationSize];
  if (edit.location) {
    PutString(bytes, StoredValue::EncodeLocation(*edit.location, location));
  } else if (NeedsEncoding(edit)) {
    PutString(bytes, StoredValue::EncodeInline(edit.value));
  } else {
    PutString(bytes, edit.value);
  }
}

class BatchBuilder : public rocksdb::WriteBatch {
 public:
  // Made from bytes, so that it works out for itself what it holds.
  explicit BatchBuilder(std::string header) : WriteBatch(std::move(header)) {}

  void Add(const Edit& edit) {
    AppendEntry(edit, &rep_);
    if (edit.kind != Kind::kLogData) StoreFixed(&rep_[kCountOffset], ++count_);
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
  KVRAID_RETURN_IF_ERROR(batch.VerifyChecksum());
  EditCollector collector(edits);
  return batch.Iterate(&collector);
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
    const std::string_view first =
        edit.kind == Kind::kLogData ? edit.value : edit.key;
    if (wal_end != nullptr && first.data() > wal_end) {
      builder.MarkWalTerminationPoint();
      wal_end = nullptr;
    }
    builder.Add(edit);
  }
  *encoded = std::move(builder);
}

}  // namespace kvraid
