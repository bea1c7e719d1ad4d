// Hooks on the reads of a WriteBatchWithIndex, which transactions use too.
//
// RocksDB's own would go wrong on a packed database in two ways. They read from
// the root of a stack of DB wrappers, which is the tree and has locations. And
// they pass the batch's plain values to the column family's merge operator,
// which is KVRAID's wrapper and expects stored values. So the hooks read
// through the packed database, and merge in a MergeScope of mode kPlain.

#include <rocksdb/comparator.h>
#include <rocksdb/utilities/write_batch_with_index.h>

#include <optional>
#include <span>

#include "mapping/compat/rocksdb_version.h"
#include "mapping/encoding/merge_scope.h"
#include "plugin/db/packed_db.h"
#include "plugin/env/process.h"

namespace rocksdb {
namespace {

using kvraid::ForAnyRead;
using kvraid::MergeScope;
using kvraid::Original;
using kvraid::PackedDb;
using Mode = MergeScope::Mode;
using Batch = WriteBatchWithIndex;

// Wraps an iterator, and makes each call that may merge in a MergeScope.
class ScopedIterator : public Iterator {
 public:
  ScopedIterator(Mode mode, Iterator* inner) : mode_(mode), inner_(inner) {}

  bool Valid() const override { return inner_->Valid(); }
  Status status() const override { return inner_->status(); }
  Slice key() const override { return inner_->key(); }
  Slice timestamp() const override { return inner_->timestamp(); }
  Status GetProperty(std::string name, std::string* property) override {
    return inner_->GetProperty(std::move(name), property);
  }

  void SeekToFirst() override { Scoped()->SeekToFirst(); }
  void SeekToLast() override { Scoped()->SeekToLast(); }
  void Seek(const Slice& target) override { Scoped()->Seek(target); }
  void SeekForPrev(const Slice& target) override {
    Scoped()->SeekForPrev(target);
  }
  void Next() override { Scoped()->Next(); }
  void Prev() override { Scoped()->Prev(); }
  Slice value() const override { return Scoped()->value(); }
  const WideColumns& columns() const override { return Scoped()->columns(); }
#if KVRAID_ROCKSDB_SINCE(9, 8)
  bool PrepareValue() override { return Scoped()->PrepareValue(); }
#endif

 private:
  struct Call {
    Iterator* operator->() const { return iterator; }

    MergeScope scope;
    Iterator* iterator;
  };

  // The result is a temporary, so its scope lasts for one call through it.
  Call Scoped() const { return {MergeScope(mode_), inner_.get()}; }

  const Mode mode_;
  const std::unique_ptr<Iterator> inner_;
};

// Returns `overlay(base)`, where `overlay` lays a batch over an iterator. If
// `base` is a packed database's, the batch's merges are made plain, while those
// within `base` stay merges of stored values.
Iterator* Overlay(Iterator* base,
                  const std::function<Iterator*(Iterator*)>& overlay) {
  std::string unused;
  if (base == nullptr ||
      !base->GetProperty(kvraid::kPackedIteratorProperty, &unused).ok())
    return overlay(base);
  return new ScopedIterator(Mode::kPlain,
                            overlay(new ScopedIterator(Mode::kStored, base)));
}

// An iterator over what the database has for one key, which may be nothing.
class OneEntry : public Iterator {
 public:
  // `entity` is null if the database does not have the key.
  OneEntry(const Slice& key, const PinnableWideColumns* entity)
      : key_(key), entity_(entity) {}

  bool Valid() const override { return valid_; }
  Status status() const override { return Status::OK(); }
  Slice key() const override { return key_; }
  const WideColumns& columns() const override { return entity_->columns(); }
  Slice value() const override {
    return !columns().empty() && columns().front().name().empty()
               ? columns().front().value()
               : Slice();
  }

  // Only its own key is ever sought.
  void SeekToFirst() override { valid_ = entity_ != nullptr; }
  void SeekToLast() override { SeekToFirst(); }
  void Seek(const Slice& /*target*/) override { SeekToFirst(); }
  void SeekForPrev(const Slice& /*target*/) override { SeekToFirst(); }
  void Next() override { valid_ = false; }
  void Prev() override { valid_ = false; }

 private:
  const Slice key_;
  const PinnableWideColumns* const entity_;
  bool valid_ = false;
};

// Returns the DB to read through, or null if `db` is not a packed database.
// That is `db` itself, unless `db` is the tree, as it is when a transaction
// calls.
DB* PackedReader(DB* db) {
  PackedDb* const packed = PackedDb::Under(db);
  return packed == nullptr || db == db->GetRootDB() ? packed : db;
}

// A read of one key from a batch and the database under it.
class KeyRead {
 public:
  KeyRead(Batch& batch, DB& db, const ReadOptions& options,
          ColumnFamilyHandle* family, const Slice& key)
      : batch_(batch),
        db_(db),
        options_(ForAnyRead(options)),
        family_(family != nullptr ? family : db.DefaultColumnFamily()),
        key_(key) {
    const std::unique_ptr<WBWIIterator> edits(batch.NewIterator(family_));
    for (edits->Seek(key); edits->Valid() && IsKey(edits->Entry().key);
         edits->Next()) {
      in_batch_ = true;
      only_merges_ &= edits->Entry().type == kMergeRecord;
    }
  }

  Status Get(PinnableSlice* value) {
    if (!in_batch_) return db_.Get(options_, family_, key_, value);
    value->Reset();
    return Combine([value](Iterator& found) { value->PinSelf(found.value()); });
  }

  Status GetEntity(PinnableWideColumns* entity);
  bool in_batch() const { return in_batch_; }

 private:
  bool IsKey(const Slice& other) const {
    return family_->GetComparator()->Compare(other, key_) == 0;
  }

  Status ReadBase(PinnableWideColumns* base) {
#if KVRAID_ROCKSDB_SINCE(8, 7)
    return db_.GetEntity(options_, family_, key_, base);
#else
    // In these versions no merge operator sees columns, and GetEntity() may not
    // merge.
    std::string value;
    KVRAID_RETURN_IF_ERROR(db_.Get(options_, family_, key_, &value));
    base->SetPlainValue(Slice(value));
    return Status::OK();
#endif
  }

  // Applies the batch's edits of the key to the database's value, and calls
  // `take` with an iterator that is at the result. Returns NotFound if there is
  // none.
  Status Combine(const std::function<void(Iterator&)>& take) {
    PinnableWideColumns base;
    const Status stored = only_merges_ ? ReadBase(&base) : Status::NotFound();
    if (!stored.ok() && !stored.IsNotFound()) return stored;
    const MergeScope scope(Mode::kPlain);
    const std::unique_ptr<Iterator> entries(batch_.NewIteratorWithBase(
        family_, new OneEntry(key_, stored.ok() ? &base : nullptr)));
    entries->Seek(key_);
    const bool found = entries->Valid() && IsKey(entries->key());
    if (found) take(*entries);
    KVRAID_RETURN_IF_ERROR(entries->status());
    return found ? Status::OK() : Status::NotFound();
  }

  Batch& batch_;
  DB& db_;
  const ReadOptions options_;
  ColumnFamilyHandle* const family_;
  const Slice key_;
  bool in_batch_ = false;
  bool only_merges_ = true;
};

#if KVRAID_ROCKSDB_SINCE(9, 2)
Status KeyRead::GetEntity(PinnableWideColumns* entity) {
  if (!in_batch_) return db_.GetEntity(options_, family_, key_, entity);
  // PinnableWideColumns can be set only from serialized columns, and a
  // WriteBatch is the only public way to serialize them.
  struct Taker : WriteBatch::Handler {
    Status PutEntityCF(uint32_t /*family*/, const Slice& /*key*/,
                       const Slice& bytes) override {
      return entity->SetWideColumnValue(bytes);
    }
    PinnableWideColumns* entity = nullptr;
  } taker;
  taker.entity = entity;
  WriteBatch bytes;
  Status written;
  entity->Reset();
  KVRAID_RETURN_IF_ERROR(Combine([&](Iterator& found) {
    written = bytes.PutEntity(family_, key_, found.columns());
  }));
  KVRAID_RETURN_IF_ERROR(written);
  return bytes.Iterate(&taker);
}
#endif

// Calls `read` with options that have a snapshot, so that all its reads see one
// state.
void ReadAtOnce(DB* db, ReadOptions options,
                const std::function<void(const ReadOptions&)>& read) {
  std::optional<ManagedSnapshot> snapshot;
  if (options.snapshot == nullptr)
    options.snapshot = snapshot.emplace(db).snapshot();
  read(ForAnyRead(options));
}

// Reads `keys` from the batch and the database. Those that the batch does not
// have are read in parallel, by one MultiGet().
void ReadMany(Batch& batch, DB& db, const ReadOptions& options,
              ColumnFamilyHandle* family, std::span<const Slice> keys,
              PinnableSlice* values, Status* statuses) {
  std::vector<size_t> places;
  std::vector<Slice> others;
  for (size_t i = 0; i < keys.size(); ++i) {
    values[i].Reset();
    if (KeyRead read(batch, db, options, family, keys[i]); read.in_batch()) {
      statuses[i] = read.Get(&values[i]);
    } else {
      places.push_back(i);
      others.push_back(keys[i]);
    }
  }
  if (others.empty()) return;
  std::vector<PinnableSlice> found(others.size());
  std::vector<Status> results(others.size());
  db.MultiGet(options, family != nullptr ? family : db.DefaultColumnFamily(),
              others.size(), others.data(), found.data(), results.data());
  for (size_t i = 0; i < others.size(); ++i) {
    statuses[places[i]] = results[i];
    if (results[i].ok()) values[places[i]] = std::move(found[i]);
  }
}

}  // namespace

Iterator* Batch::NewIteratorWithBase(ColumnFamilyHandle* column_family,
                                     Iterator* base_iterator,
                                     const ReadOptions* opts) {
  static const auto original =
      Original<Batch,
               Iterator*(ColumnFamilyHandle*, Iterator*, const ReadOptions*)>(
          &Batch::NewIteratorWithBase);
  return Overlay(base_iterator, [&](Iterator* base) {
    return (this->*original)(column_family, base, opts);
  });
}

Status Batch::GetFromBatch(ColumnFamilyHandle* column_family,
                           const DBOptions& options, const Slice& key,
                           std::string* value) {
  static const auto original =
      Original<Batch, Status(ColumnFamilyHandle*, const DBOptions&,
                             const Slice&, std::string*)>(&Batch::GetFromBatch);
  const MergeScope scope(Mode::kPlain);
  return (this->*original)(column_family, options, key, value);
}

Status Batch::GetFromBatchAndDB(DB* db, const ReadOptions& read_options,
                                const Slice& key, std::string* value) {
  return GetFromBatchAndDB(db, read_options, db->DefaultColumnFamily(), key,
                           value);
}

Status Batch::GetFromBatchAndDB(DB* db, const ReadOptions& read_options,
                                const Slice& key, PinnableSlice* value) {
  return GetFromBatchAndDB(db, read_options, db->DefaultColumnFamily(), key,
                           value);
}

Status Batch::GetFromBatchAndDB(DB* db, const ReadOptions& read_options,
                                ColumnFamilyHandle* column_family,
                                const Slice& key, std::string* value) {
  PinnableSlice pinned(value);
  Status status =
      GetFromBatchAndDB(db, read_options, column_family, key, &pinned);
  if (status.ok() &&
      (pinned.data() != value->data() || pinned.size() != value->size()))
    *value = pinned.ToString();
  return status;
}

Status Batch::GetFromBatchAndDB(DB* db, const ReadOptions& read_options,
                                ColumnFamilyHandle* column_family,
                                const Slice& key, PinnableSlice* value) {
  DB* const packed = PackedReader(db);
  return packed != nullptr
             ? KeyRead(*this, *packed, read_options, column_family, key)
                   .Get(value)
             : GetFromBatchAndDB(db, read_options, column_family, key, value,
                                 nullptr);
}

void Batch::MultiGetFromBatchAndDB(DB* db, const ReadOptions& read_options,
                                   ColumnFamilyHandle* column_family,
                                   const size_t num_keys, const Slice* keys,
                                   PinnableSlice* values, Status* statuses,
                                   bool sorted_input) {
  DB* const packed = PackedReader(db);
  if (packed == nullptr)
    return MultiGetFromBatchAndDB(db, read_options, column_family, num_keys,
                                  keys, values, statuses, sorted_input,
                                  nullptr);
  ReadAtOnce(packed, read_options, [&](const ReadOptions& options) {
    ReadMany(*this, *packed, options, column_family, {keys, num_keys}, values,
             statuses);
  });
}

#if KVRAID_ROCKSDB_SINCE(9, 1)
Status Batch::GetEntityFromBatch(ColumnFamilyHandle* column_family,
                                 const Slice& key,
                                 PinnableWideColumns* columns) {
  static const auto original = Original(&Batch::GetEntityFromBatch);
  const MergeScope scope(Mode::kPlain);
  return (this->*original)(column_family, key, columns);
}
#endif

#if KVRAID_ROCKSDB_SINCE(9, 2)
Status Batch::GetEntityFromBatchAndDB(DB* db, const ReadOptions& read_options,
                                      ColumnFamilyHandle* column_family,
                                      const Slice& key,
                                      PinnableWideColumns* columns,
                                      ReadCallback* callback) {
  static const auto original =
      Original<Batch, Status(DB*, const ReadOptions&, ColumnFamilyHandle*,
                             const Slice&, PinnableWideColumns*,
                             ReadCallback*)>(&Batch::GetEntityFromBatchAndDB);
  DB* const packed = PackedReader(db);
  return packed != nullptr && column_family != nullptr && columns != nullptr
             ? KeyRead(*this, *packed, read_options, column_family, key)
                   .GetEntity(columns)
             : (this->*original)(db, read_options, column_family, key, columns,
                                 callback);
}

void Batch::MultiGetEntityFromBatchAndDB(
    DB* db, const ReadOptions& read_options, ColumnFamilyHandle* column_family,
    size_t num_keys, const Slice* keys, PinnableWideColumns* results,
    Status* statuses, bool sorted_input, ReadCallback* callback) {
  static const auto original =
      Original<Batch, void(DB*, const ReadOptions&, ColumnFamilyHandle*, size_t,
                           const Slice*, PinnableWideColumns*, Status*, bool,
                           ReadCallback*)>(
          &Batch::MultiGetEntityFromBatchAndDB);
  DB* const packed = PackedReader(db);
  if (packed == nullptr || column_family == nullptr || keys == nullptr ||
      results == nullptr)
    return (this->*original)(db, read_options, column_family, num_keys, keys,
                             results, statuses, sorted_input, callback);
  ReadAtOnce(packed, read_options, [&](const ReadOptions& options) {
    for (size_t i = 0; i < num_keys; ++i)
      statuses[i] = KeyRead(*this, *packed, options, column_family, keys[i])
                        .GetEntity(&results[i]);
  });
}
#endif

}  // namespace rocksdb
