// Random calls on a database, for comparing its answers with another's.

#ifndef KVRAID_TESTS_PLUGIN_DB_DIFFERENTIAL_PLAYER_H_
#define KVRAID_TESTS_PLUGIN_DB_DIFFERENTIAL_PLAYER_H_

#include <rocksdb/sst_file_writer.h>
#include <rocksdb/utilities/write_batch_with_index.h>

#include <array>
#include <map>
#include <sstream>

#include "devices/base/crc32c.h"
#include "mapping/encoding/stored_value.h"
#include "tests/support/callbacks.h"
#include "tests/support/ingest.h"
#include "tests/support/test_array.h"

namespace kvraid::testing {

// How often each kind of call succeeded, and each kind of answer came.
using Tally = std::map<std::string, uint64_t>;

// Performs the steps that a seed determines, and tells what each answered. A
// status that the step may not give fails the test. Players with different
// numbers have different keys, and may share a database from several threads.
class Player {
 public:
  using Handles = std::vector<rocksdb::ColumnFamilyHandle*>;
  // The database's families, in order. Only kMerged has a merge operator, and
  // only kFiltered may have a filter.
  enum : size_t { kBare, kMerged, kFiltered, kFamilies };

  // A key between this player's and the next one's. Every family must have it,
  // so that a seek from outside never ends on a player's keys by chance.
  static std::string FenceAfter(int player) {
    return KeyOf((player + 1) * kSpacing - 1);
  }

  // `filter` is null if the database has none. `scratch` is a path for tables.
  Player(uint64_t seed, int number, rocksdb::DB& db, Handles handles,
         CountingFilter* filter, std::string scratch, bool plain)
      : random_(seed),
        first_(number * kSpacing),
        fence_(FenceAfter(number)),
        db_(db),
        handles_(std::move(handles)),
        filter_(filter),
        scratch_(std::move(scratch)),
        plain_(plain) {}
  Player(const Player&) = delete;
  Player& operator=(const Player&) = delete;
  ~Player() { ReleaseSnapshots(); }

  const Tally& tally() const { return tally_; }

  std::string Step() {
    said_.str("");
    const uint64_t choice = random_.Below(1000);
    if (choice < 450) {
      WriteOne();
    } else if (choice < 520) {
      WriteBatch();
    } else if (choice < 700) {
      GetOne();
    } else if (choice < 760) {
      GetMany();
    } else if (choice < 830) {
      Scan();
    } else if (choice < 940) {
      MoveCursor();
    } else if (choice < 960) {
      ReadThroughBatch();
    } else if (choice < 980) {
      TurnOverViews();
    } else if (choice < 988) {
      Filter();
    } else {
      Maintain();
    }
    return said_.str();
  }

 private:
  static constexpr int kKeys = 80;
  static constexpr int kSpacing = 1000;

  rocksdb::ColumnFamilyHandle* Family() {
    return handles_[random_.Below(kFamilies)];
  }
  bool Merges(const rocksdb::ColumnFamilyHandle* family) const {
    return family == handles_[kMerged];
  }
  int Number() { return first_ + static_cast<int>(random_.Below(kKeys)); }
  std::string Key() { return KeyOf(Number()); }

  // What other players have there depends on how the threads ran.
  bool IsOnOwnKey(const rocksdb::Iterator& entries) const {
    return entries.Valid() && entries.key().compare(KeyOf(first_)) >= 0 &&
           entries.key().compare(fence_) < 0;
  }

  std::string Value() {
    const uint64_t kind = random_.Below(200);
    const size_t size = kind == 0    ? random_.Between(60'000, 1'200'000)
                        : kind < 12  ? random_.Between(6'000, 70'000)
                        : kind < 140 ? random_.Between(150, 5'000)
                                     : random_.Below(200);
    std::string value =
        random_.OneIn(3) ? std::string(size, 'c') : random_.Bytes(size);
    if (random_.OneIn(4)) value += random_.OneIn(2) ? '!' : '?';
    if (random_.OneIn(25)) {  // It looks like a location.
      char bytes[StoredValue::kMaxLocationSize];
      value = StoredValue::EncodeLocation({random_.Below(50), 0, 300}, bytes);
    }
    return value;
  }

  rocksdb::ReadOptions Reading() {
    rocksdb::ReadOptions options;
    options.total_order_seek = true;
    options.fill_cache = !random_.OneIn(4);
    if (!snapshots_.empty() && random_.OneIn(3)) {
      options.snapshot = snapshots_[random_.Below(snapshots_.size())];
      ++tally_["read of a snapshot"];
    }
    return options;
  }

  rocksdb::WriteOptions Writing() {
    rocksdb::WriteOptions options;
    const uint64_t kind = random_.Below(50);
    options.sync = kind == 0;
    options.disableWAL = kind > 44;
    if (options.sync) ++tally_["synced write"];
    if (options.disableWAL) ++tally_["unlogged write"];
    return options;
  }

  void Begin(const char* step) {
    step_ = step;
    said_ << " " << step;
  }

  // For a call that must succeed.
  void Did(const Status& status) {
    EXPECT_OK(status) << said_.str();
    if (status.ok()) ++tally_[step_];
  }

  // For a read, which may also find nothing.
  void Read(const Status& status, const Slice& value) {
    said_ << " " << status.ToString();
    if (status.IsNotFound()) {
      ++tally_[step_ + ": absent"];
      return;
    }
    EXPECT_OK(status) << said_.str();
    said_ << ":" << value.size() << "/" << Crc32c(value.ToStringView());
    if (!value.empty()) ++tally_[step_ + ": value"];
  }

  void Read(const rocksdb::Iterator& entries, bool with_value) {
    if (IsOnOwnKey(entries)) {
      const Slice key = entries.key();  // It must outlast the next call.
      if (with_value) Read(Status::OK(), entries.value());
      said_ << " " << key.ToString();
    } else {
      said_ << " end";
    }
    EXPECT_OK(entries.status()) << said_.str();
  }

  void WriteOne() {
    rocksdb::ColumnFamilyHandle* family = Family();
    const int number = Number();
    const std::string key = KeyOf(number);
    const std::string value = Value();
    const rocksdb::WriteOptions options = Writing();
    const uint64_t kind = random_.Below(100);
    said_ << key;
    if (kind < 30 && Merges(family)) {
      Begin("merge");
      Did(db_.Merge(options, family, key, value.substr(0, 400)));
    } else if (kind < 84) {
      Begin("put");
      Did(db_.Put(options, family, key, value));
    } else if (kind < 95) {
      Begin("delete");
      Did(db_.Delete(options, family, key));
    } else if (kind < 97) {
      Begin("delete range");
      Did(db_.DeleteRange(options, family, key,
                          KeyOf(number + random_.Between(1, 9))));
    } else {  // A key that is put once, as SingleDelete requires.
      Begin("single delete");
      const std::string once = key + "/" + std::to_string(random_.Next());
      Did(db_.Put(options, family, once, value));
      Did(db_.SingleDelete(options, family, once));
    }
  }

  void AddEdits(rocksdb::WriteBatchBase* batch, bool any_kind) {
    for (uint64_t count = random_.Between(1, 12); count > 0; --count) {
      rocksdb::ColumnFamilyHandle* family = Family();
      const int number = Number();
      const std::string value = Value();
      const uint64_t kind = random_.Below(20);
      if (kind < 5 && Merges(family)) {
        Did(batch->Merge(family, KeyOf(number), value.substr(0, 300)));
      } else if (kind < 16) {
        Did(batch->Put(family, KeyOf(number), value));
      } else if (kind < 18) {
        Did(batch->Delete(family, KeyOf(number)));
      } else if (kind < 19 && any_kind) {
        Did(batch->DeleteRange(family, KeyOf(number), KeyOf(number + 3)));
      } else {
        Did(batch->PutLogData(value));
      }
    }
  }

  void WriteBatch() {
    Begin("batch");
    rocksdb::WriteBatch batch;
    AddEdits(&batch, /*any_kind=*/true);
    Did(db_.Write(Writing(), &batch));
  }

  void ReadThroughBatch() {
    Begin("indexed batch");
    rocksdb::WriteBatchWithIndex batch(rocksdb::BytewiseComparator(), 0, true);
    AddEdits(&batch, /*any_kind=*/false);
    std::array<std::string, 20> keys;
    std::array<Slice, 20> slices;
    std::array<rocksdb::PinnableSlice, 20> values;
    std::array<Status, 20> statuses;
    for (size_t i = 0; i < keys.size(); ++i) slices[i] = keys[i] = Key();
    rocksdb::ColumnFamilyHandle* family = Family();
    batch.MultiGetFromBatchAndDB(&db_, Reading(), family, keys.size(),
                                 slices.data(), values.data(), statuses.data(),
                                 false);
    for (size_t i = 0; i < keys.size(); ++i) Read(statuses[i], values[i]);
    Did(db_.Write(Writing(), batch.GetWriteBatch()));
  }

  void GetOne() {
    const rocksdb::ReadOptions options = Reading();
    rocksdb::ColumnFamilyHandle* family = Family();
    const std::string key = Key();
    const uint64_t form = random_.Below(5);
    Begin("get");
    said_ << " " << form << " " << key;
    std::string value;
    std::string timestamp;
    rocksdb::PinnableSlice pinned;
    if (form == 0) {
      const Status status = db_.Get(options, family, key, &pinned);
      return Read(status, pinned);
    }
    const Status status =
        form == 1 ? db_.Get(options, family, key, &value, &timestamp)
                  : db_.Get(options, family, key, &value);
    Read(status, value);
    if (form == 2 && status.ok()) {
      std::string cached;
      bool found = false;
      said_ << db_.KeyMayExist(options, family, key, &cached, &found);
      EXPECT_TRUE(plain_ || !found || cached == value);
    } else if (form == 3) {
      Begin("operands");
      // How many there are depends on compactions, but not what they add up to.
      std::vector<rocksdb::PinnableSlice> operands(200);
      rocksdb::GetMergeOperandsOptions limits{200};
      int count = 0;
      const Status listed = db_.GetMergeOperands(
          options, family, key, operands.data(), &limits, &count);
      std::string joined;
      for (int i = 0; listed.ok() && i < count; ++i)
        joined += operands[i].ToString();
      Read(listed, joined);
    }
  }

  void GetMany() {
    const rocksdb::ReadOptions options = Reading();
    const size_t count = random_.Between(1, 40);
    const uint64_t form = random_.Below(4);
    Begin("multiget");
    said_ << " " << form;
    std::vector<std::string> keys(count);
    std::vector<rocksdb::ColumnFamilyHandle*> families(count);
    for (size_t i = 0; i < count; ++i) {
      keys[i] = Key();
      families[i] = Family();
    }
    const std::vector<Slice> slices(keys.begin(), keys.end());
    std::vector<std::string> strings;
    std::vector<std::string> timestamps(count);
    std::vector<rocksdb::PinnableSlice> values(count);
    std::vector<Status> statuses(count);
    if (form == 0) {
      statuses = db_.MultiGet(options, families, slices, &strings);
    } else if (form == 1) {
      db_.MultiGet(options, families[0], count, slices.data(), values.data(),
                   statuses.data());
    } else if (form == 2) {
      db_.MultiGet(options, count, families.data(), slices.data(),
                   values.data(), statuses.data());
    } else {
      // RocksDB itself crashes if asked for timestamps that a family lacks.
      db_.MultiGet(options, families[0], count, slices.data(), values.data(),
                   plain_ ? nullptr : timestamps.data(), statuses.data());
    }
    for (size_t i = 0; i < count; ++i) {
      Read(statuses[i], form == 0 ? Slice(strings[i]) : values[i]);
    }
  }

  void Wander(rocksdb::Iterator& entries, uint64_t steps, bool turns) {
    bool forward = !turns || random_.OneIn(2);
    const bool keys_only = random_.OneIn(6);
    for (; steps > 0; --steps) {
      const uint64_t move = random_.Below(40);
      const std::string target = Key();
      if (!IsOnOwnKey(entries) || move == 0) {
        if (!turns || move % 4 == 0) {
          entries.Seek(target);
        } else if (move % 4 == 1) {
          entries.SeekForPrev(target);
        } else {
          move % 4 == 2 ? entries.SeekToFirst() : entries.SeekToLast();
        }
      } else {
        if (move < 4 && turns) forward = !forward;
        forward ? entries.Next() : entries.Prev();
      }
      Read(entries, !keys_only && move % 7 != 0);
    }
  }

  void Scan() {
    rocksdb::ReadOptions options = Reading();
    const int low = Number();
    const std::string bounds[] = {KeyOf(low),
                                  KeyOf(low + random_.Between(1, 40))};
    const Slice slices[] = {bounds[0], bounds[1]};
    const uint64_t kind = random_.Below(6);
    Begin("scan");
    said_ << " " << kind;
    if (kind == 0) {
      options.iterate_lower_bound = &slices[0];
      options.iterate_upper_bound = &slices[1];
    } else if (kind == 1) {
      options.total_order_seek = false;
      options.prefix_same_as_start = true;
    }
    options.pin_data = kind == 2;
    std::vector<rocksdb::Iterator*> made;
    Did(db_.NewIterators(options, handles_, &made));
    for (rocksdb::Iterator* entries : made) {
      Wander(*std::unique_ptr<rocksdb::Iterator>(entries),
             random_.Between(1, 50), kind != 1);
    }
  }

  // An iterator that lives through writes and collections.
  void MoveCursor() {
    Begin("cursor");
    if (!cursor_) {
      const rocksdb::ReadOptions options = Reading();
      cursor_on_snapshot_ = options.snapshot != nullptr;
      cursor_.reset(db_.NewIterator(options, Family()));
    }
    Wander(*cursor_, random_.Between(1, 6), /*turns=*/true);
  }

  void TurnOverViews() {
    said_ << "views";
    const uint64_t kind = random_.Below(8);
    if (kind < 2) {
      cursor_.reset();
    } else if (kind < 4 && cursor_ && !cursor_on_snapshot_) {
      Begin("refresh");
      Did(cursor_->Refresh());
      cursor_->Seek(Key());
    } else if (snapshots_.empty() || (kind == 4 && snapshots_.size() < 2)) {
      snapshots_.push_back(db_.GetSnapshot());
    } else {
      if (cursor_on_snapshot_) cursor_.reset();  // RocksDB would still read it.
      db_.ReleaseSnapshot(snapshots_.front());
      snapshots_.erase(snapshots_.begin());
    }
  }

  void ReleaseSnapshots() {
    if (cursor_on_snapshot_) cursor_.reset();
    for (const rocksdb::Snapshot* snapshot : std::exchange(snapshots_, {})) {
      db_.ReleaseSnapshot(snapshot);
    }
  }

  // When a filter runs is not determined, but the outcome of a whole compaction
  // is. So the filter acts on this player's keys only during one.
  void Filter() {
    if (filter_ == nullptr) return;
    Begin("filter");
    ReleaseSnapshots();  // What they would see is not determined either.
    rocksdb::ColumnFamilyHandle* family = handles_[kFiltered];
    filter_->Include(KeyOf(first_), fence_);
    Did(db_.CompactRange({}, family, nullptr, nullptr));
    filter_->Exclude(KeyOf(first_));
    const std::unique_ptr<rocksdb::Iterator> entries(
        db_.NewIterator(Reading(), family));
    for (entries->Seek(KeyOf(first_)); IsOnOwnKey(*entries); entries->Next()) {
      Read(*entries, /*with_value=*/true);
      const Slice value = entries->value();
      EXPECT_FALSE(value.ends_with("!") || value.ends_with("?")) << said_.str();
    }
    Did(entries->status());
  }

  void Maintain() {
    const uint64_t kind = random_.Below(10);
    rocksdb::ColumnFamilyHandle* family = Family();
    Begin(kind < 4 ? "flush" : kind < 7 ? "compact" : "ingest");
    if (kind < 4) return Did(db_.Flush({}, family));
    if (kind < 7) return Did(db_.CompactRange({}, family, nullptr, nullptr));
    rocksdb::SstFileWriter writer({}, db_.GetOptions(family));
    Did(writer.Open(scratch_));
    for (int number = Number(), left = 8; left > 0; --left, number += 2) {
      const std::string value = random_.Bytes(random_.Below(3000));
      Did(left % 4 == 0                     ? writer.Delete(KeyOf(number))
          : left % 4 == 1 && Merges(family) ? writer.Merge(KeyOf(number), value)
                                            : writer.Put(KeyOf(number), value));
    }
    Did(writer.Finish());
    Did(IngestWithRetries(db_, family, scratch_));
  }

  Random random_;
  const int first_;
  const std::string fence_;
  rocksdb::DB& db_;
  const Handles handles_;
  CountingFilter* const filter_;
  const std::string scratch_;
  const bool plain_;
  std::vector<const rocksdb::Snapshot*> snapshots_;
  std::unique_ptr<rocksdb::Iterator> cursor_;
  bool cursor_on_snapshot_ = false;
  std::string step_;
  std::ostringstream said_;
  Tally tally_;
};

}  // namespace kvraid::testing

#endif  // KVRAID_TESTS_PLUGIN_DB_DIFFERENTIAL_PLAYER_H_
