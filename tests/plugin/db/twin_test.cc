// The ways to read that go round Get and NewIterator, many of which only later
// versions of RocksDB have. A packed database and a plain one are given the
// same writes, and must tell the same.

#include <kvraid/kvraid.h>
#include <rocksdb/utilities/write_batch_with_index.h>

#include "mapping/compat/rocksdb_version.h"
#include "tests/support/api_fixture.h"
#include "tests/support/twins.h"

namespace kvraid::testing {
namespace {

using rocksdb::WriteBatchWithIndex;

void AddEdits(Random& random, int count, Database& db,
              rocksdb::WriteBatchBase* batch) {
  for (; count > 0; --count) {
    rocksdb::ColumnFamilyHandle* family = db.handles()[random.Below(2)];
    const std::string key = KeyOf(random.Below(kKeys));
    const uint64_t kind = random.Below(8);
    if (kind == 0) {
      ASSERT_OK(batch->Delete(family, key));
    } else if (kind <= 2) {
      ASSERT_OK(batch->Merge(family, key, SomeValue(random)));
    } else if (kind == 3 && KVRAID_ROCKSDB_SINCE(9, 3)) {
      ASSERT_OK(batch->PutEntity(family, key,
                                 {{"", "plain"},
                                  {family->GetName(), "own"},
                                  {"shared", std::to_string(count)}}));
    } else {
      ASSERT_OK(batch->Put(family, key, SomeValue(random)));
    }
  }
}

class Twins : public Api {
 protected:
  void SetUp() override {
    options_.merge_operator = std::make_shared<Append>();
    for (int i = 0; i < kKeys; ++i) names_.push_back(KeyOf(i));
    keys_.assign(names_.begin(), names_.end());
  }

  void ExpectAlike(const std::function<void(Random&, Database&, Told*)>& read) {
    Told told[2];
    for (const bool plain : {false, true}) {
      Random random(TestSeed());
      ASSERT_OK(db_.Open(options_, plain ? array_.host() / "plain" : path_,
                         {"default", "other"}, plain));
      for (const bool flush : {true, false}) {
        rocksdb::WriteBatch batch;
        AddEdits(random, 200, db_, &batch);
        ASSERT_OK(db_->Write({}, &batch));
        if (!flush) continue;
        ASSERT_OK(db_->Flush({}, db_.handles()));
      }
      read(random, db_, &told[plain ? 1 : 0]);
      db_.Close();
    }
    ExpectSame(told[0], told[1]);
  }

  void TellAll(Database& db, Told* told) {
    for (rocksdb::ColumnFamilyHandle* family : db.handles()) {
      const std::unique_ptr<rocksdb::Iterator> entries(
          db->NewIterator({}, family));
      for (entries->SeekToFirst(); entries->Valid(); entries->Next())
        told->push_back(entries->key().ToString() +
                        Describe(entries->columns()));
      ASSERT_OK(entries->status());
    }
  }

  std::vector<std::string> names_;
  std::vector<Slice> keys_;
};

TEST_F(Twins, ReadThroughABatchWithAnIndex) {
  ExpectAlike([this](Random& random, Database& db, Told* told) {
    for (const bool overwrite : {true, false}) {
      WriteBatchWithIndex batch(rocksdb::BytewiseComparator(), 0, overwrite);
      AddEdits(random, 200, db, &batch);
      rocksdb::ColumnFamilyHandle* other = db.handles()[1];
      std::vector<rocksdb::PinnableSlice> values(kKeys);
      std::vector<Status> statuses(kKeys);
      batch.MultiGetFromBatchAndDB(db.get(), {}, other, kKeys, keys_.data(),
                                   values.data(), statuses.data(), false);
      for (int i = 0; i < kKeys; ++i) {
        std::string value;
        told->push_back(Describe(statuses[i], values[i]));
        Status status = batch.GetFromBatchAndDB(db.get(), {}, keys_[i], &value);
        told->push_back(Describe(status, Slice(value)));
        status = batch.GetFromBatch(other, options_, keys_[i], &value);
        told->push_back(Describe(status, Slice(value)));
      }
      const std::unique_ptr<rocksdb::Iterator> entries(
          batch.NewIteratorWithBase(other, db->NewIterator({}, other)));
      Wander(random, *entries, told,
             [&] { return Describe(entries->value()); });
#if KVRAID_ROCKSDB_SINCE(9, 3)
      std::vector<rocksdb::PinnableWideColumns> entities(kKeys);
      batch.MultiGetEntityFromBatchAndDB(db.get(), {}, other, kKeys,
                                         keys_.data(), entities.data(),
                                         statuses.data(), false);
      for (int i = 0; i < kKeys; ++i) {
        told->push_back(Describe(statuses[i], entities[i].columns()));
        const Status status = batch.GetEntityFromBatchAndDB(
            db.get(), {}, db.handles()[0], keys_[i], &entities[i]);
        told->push_back(Describe(status, entities[i].columns()));
      }
#endif
    }
  });
}

#if KVRAID_ROCKSDB_SINCE(8, 9)
TEST_F(Twins, ReadManyEntities) {
  ExpectAlike([this](Random&, Database& db, Told* told) {
    std::vector<rocksdb::PinnableWideColumns> entities(kKeys);
    std::vector<Status> statuses(kKeys);
    std::vector<rocksdb::PinnableAttributeGroups> groups(kKeys);
    for (rocksdb::PinnableAttributeGroups& of_key : groups) {
      for (rocksdb::ColumnFamilyHandle* family : db.handles())
        of_key.emplace_back(family);
    }
    db->MultiGetEntity({}, db.handles()[1], kKeys, keys_.data(),
                       entities.data(), statuses.data());
    db->MultiGetEntity({}, kKeys, keys_.data(), groups.data());
    for (int i = 0; i < kKeys; ++i) {
      told->push_back(Describe(statuses[i], entities[i].columns()));
      if (i % 2 == 0)
        told->push_back(
            db->GetEntity({}, keys_[kKeys - 1 - i], &groups[i]).ToString());
      for (const rocksdb::PinnableAttributeGroup& group : groups[i])
        told->push_back(Describe(group.status(), group.columns()));
    }
  });
}

TEST_F(Twins, RefreshAnIteratorToASnapshot) {
  ExpectAlike([](Random& random, Database& db, Told* told) {
    const std::unique_ptr<rocksdb::Iterator> entries(db->NewIterator({}));
    for (int round = 0; round < 3; ++round) {
      rocksdb::ManagedSnapshot snapshot(db.get());
      rocksdb::WriteBatch batch;
      AddEdits(random, 100, db, &batch);
      ASSERT_OK(db->Write({}, &batch));
      ASSERT_OK(round == 1 ? entries->Refresh()
                           : entries->Refresh(snapshot.snapshot()));
      entries->SeekToFirst();
      Wander(random, *entries, told,
             [&] { return Describe(entries->value()); });
    }
  });
}

TEST_F(Twins, ClipAFamilyAndCloseWhenCompacted) {
  ExpectAlike([this](Random&, Database& db, Told* told) {
    ASSERT_OK(db->ClipColumnFamily(db.handles()[1], keys_[20], keys_[90]));
    ASSERT_OK(db->WaitForCompact({}));
    TellAll(db, told);
  });
  std::unique_ptr<rocksdb::DB> db;
  options_.create_if_missing = true;
  ASSERT_OK(kvraid::Open(options_, array_ / "closing", &db));
  rocksdb::WaitForCompactOptions closing;
  closing.close_db = true;
  ASSERT_OK(db->WaitForCompact(closing));
  EXPECT_OK(db_.Open(options_, array_ / "closing"));
}

// These have only the forms that see columns. Each makes an entity that has the
// size of what it was given.
class SizeMerger : public rocksdb::MergeOperator {
 public:
  const char* Name() const override { return "test.SizeMerger"; }
  bool FullMergeV3(const MergeOperationInputV3& in,
                   MergeOperationOutputV3* out) const override {
    const auto* value = std::get_if<Slice>(&in.existing_value);
    const auto* columns = std::get_if<rocksdb::WideColumns>(&in.existing_value);
    if (value == nullptr && columns == nullptr) {
      out->new_value = in.operand_list.back();
    } else {
      out->new_value = MergeOperationOutputV3::NewColumns{
          {"was", value != nullptr ? Describe(*value) : Describe(*columns)}};
    }
    return true;
  }
};

class SizeFilter : public rocksdb::CompactionFilter {
 public:
  const char* Name() const override { return "test.SizeFilter"; }
  Decision FilterV3(
      int /*level*/, const Slice& /*key*/, ValueType type, const Slice* value,
      const rocksdb::WideColumns* columns, std::string* /*new_value*/,
      std::vector<std::pair<std::string, std::string>>* new_columns,
      std::string* /*skip_until*/) const override {
    if (type == ValueType::kMergeOperand ||
        (columns != nullptr && columns->front().name() == "seen"))
      return Decision::kKeep;
    new_columns->emplace_back(
        "seen", value != nullptr ? Describe(*value) : Describe(*columns));
    return Decision::kChangeWideColumnEntity;
  }
};

TEST_F(Twins, MergeAndFilterWithColumns) {
  static const SizeFilter filter;
  options_.merge_operator = std::make_shared<SizeMerger>();
  options_.compaction_filter = &filter;
  options_.disable_auto_compactions = true;
  ExpectAlike([this](Random&, Database& db, Told* told) {
    TellAll(db, told);
    ASSERT_OK(db->CompactRange({}, nullptr, nullptr));
    TellAll(db, told);
  });
}
#endif

#if KVRAID_ROCKSDB_SINCE(9, 8)
TEST_F(Twins, IterateOverSeveralFamilies) {
  ExpectAlike([](Random& random, Database& db, Told* told) {
    const auto coalesced = db->NewCoalescingIterator({}, db.handles());
    Wander(random, *coalesced, told, [&] {
      return Describe(coalesced->value()) + Describe(coalesced->columns());
    });
    const auto grouped = db->NewAttributeGroupIterator({}, db.handles());
    Wander(random, *grouped, told, [&] {
      std::string text;
      for (const auto& group : grouped->attribute_groups())
        text += group.column_family()->GetName() + Describe(group.columns());
      return text;
    });
    told->push_back(
        std::to_string(db->NewCoalescingIterator({}, {})->status().code()));
  });
}

TEST_F(Twins, PrepareValuesThatLieInBlobFiles) {
  options_.enable_blob_files = true;
  ExpectAlike([](Random& random, Database& db, Told* told) {
    rocksdb::ReadOptions lazily;
    lazily.allow_unprepared_value = true;
    const std::unique_ptr<rocksdb::Iterator> entries(db->NewIterator(lazily));
    Wander(random, *entries, told, [&] {
      return entries->PrepareValue() ? Describe(entries->value())
                                     : "unprepared";
    });
  });
}

TEST_F(Twins, WriteWithTimesAndAttributeGroups) {
  ExpectAlike([this](Random& random, Database& db, Told* told) {
    rocksdb::WriteBatch batch;
    ASSERT_OK(
        batch.TimedPut(db.handles()[1], keys_[3], random.Bytes(2000), 1000));
    ASSERT_OK(db->Write({}, &batch));
    ASSERT_OK(db->PutEntity(
        {}, keys_[4],
        {rocksdb::AttributeGroup(db.handles()[1], {{"a", "b"}})}));
    TellAll(db, told);
  });
}
#endif

#if KVRAID_ROCKSDB_SINCE(10, 6)
TEST_F(Twins, ScanSeveralRanges) {
  ExpectAlike([this](Random&, Database& db, Told* told) {
    rocksdb::MultiScanArgs ranges(rocksdb::BytewiseComparator());
    ranges.insert(keys_[5], keys_[50]);
    ranges.insert(keys_[60], keys_[110]);
    const auto scans = db->NewMultiScan({}, db.handles()[1], ranges);
    for (auto scan : *scans) {
      for (const auto& [key, value] : scan)
        told->push_back(key.ToString() + Describe(value));
    }
  });
}
#endif

}  // namespace
}  // namespace kvraid::testing
