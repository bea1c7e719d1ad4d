// This fixture is an array on simulated drives with no database above it. Tests
// write files and records to it themselves.

#ifndef KVRAID_TESTS_SUPPORT_BARE_ARRAY_FIXTURE_H_
#define KVRAID_TESTS_SUPPORT_BARE_ARRAY_FIXTURE_H_

#include <algorithm>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "kvraid/array.h"
#include "kvraid/store/file.h"
#include "kvraid/store/packer.h"
#include "kvraid/store/repacker.h"
#include "tests/support/test_array.h"

namespace kvraid::testing {

struct WrittenRecord {
  Location location;
  std::string key;
  std::string value;
};
using WrittenRecords = std::map<Address, WrittenRecord>;

inline uint64_t BytesOf(const WrittenRecords& records) {
  uint64_t bytes = 0;
  for (const auto& [address, written] : records) bytes += written.location.size;
  return bytes;
}

// The whole file, or the status as text.
inline std::string ContentsOf(const File& file) {
  std::string bytes(file.size(), '\0');
  File::Range range{0, bytes};
  const Status status = file.Read({&range, 1});
  return status.ok() ? bytes : status.ToString();
}

class BareArray : public ::testing::Test {
 protected:
  explicit BareArray(const ArraySetup& setup = {}) : drives_(setup) {
    drives_.Close();
  }
  void SetUp() override {
    ASSERT_OK(Open());
    ASSERT_OK(volume().Refer(kValues, InodeKind::kValues, kNoInode, {}));
  }

  // Opens it anew, with those drives away.
  Status Open(const std::vector<int>& missing = {}) {
    Close();
    drives_.SetMissing(missing);
    return Array::Open(drives_.path(), drives_.source(), &array_);
  }
  void Close() {
    packer_.reset();
    store_.reset();
    array_.reset();
  }
  // Closes it as the death of the process would, so that nothing is written.
  void Kill() {
    drives_.power().FailAfter(0);
    Close();
    drives_.power().Restore();
  }
  // The same, and the drives' caches and the staging file are lost.
  void CutPower() {
    Kill();
    drives_.LoseCaches(random_);
  }

  Volume& volume() { return array_->volume(); }
  Committer& committer() { return array_->committer(); }
  ValueStore& store() {
    if (!store_) {
      EXPECT_OK(OpenStoreOf(volume(), kValues, &store_));
    }
    return *store_;
  }

  // The keys of a drive's chunks: those of the journal, or all the others.
  std::vector<std::string> ChunksOn(int drive, bool of_journal = false) {
    std::vector<std::string> keys = SortedKeys(*drives_.device(drive));
    std::erase_if(keys, [&](const std::string& key) {
      const std::optional<GroupKey> group = GroupKey::OfChunk(key);
      return !group || (group->slab == Slab::kJournal) != of_journal;
    });
    return keys;
  }

  // Makes the file if it is absent.
  Status AppendTo(const std::string& path, std::string_view bytes) {
    std::unique_ptr<Volume::Handle> handle;
    if (!volume().Open(path, &handle).ok())
      KVRAID_RETURN_IF_ERROR(volume().Create(path, InodeKind::kFile, &handle));
    return File(std::move(handle)).Append(bytes, SpacePriority::kNewValues);
  }
  // The whole file, or the status as text.
  std::string ContentsAt(const std::string& path) {
    std::unique_ptr<Volume::Handle> handle;
    const Status status = volume().Open(path, &handle);
    return status.ok() ? ContentsOf(File(std::move(handle)))
                       : status.ToString();
  }

  // Adds a record to the store and to `live_`. Its key and a value of that size
  // are made up, and the rest is that of `record`.
  Location Put(size_t size, Record record = {}, GroupPin* pin = nullptr) {
    if (!packer_) packer_.emplace(store(), 0, array_->options(), recent_keys_);
    WrittenRecord written{.key = random_.Bytes(random_.Between(1, 30)),
                          .value = random_.Bytes(size)};
    record.key = written.key;
    record.value = written.value;
    GroupPin dropped;
    EXPECT_OK(packer_->Append(record, &written.location,
                              pin != nullptr ? pin : &dropped));
    const Location location = written.location;
    EXPECT_TRUE(live_.emplace(location.address(), std::move(written)).second)
        << "two records have one address";
    return location;
  }
  // Adds that many records, and seals their groups. Most have about 2 KB, and
  // one in a hundred is too large to be packed.
  void Load(int count) {
    for (int i = 0; i < count; ++i)
      Put(i % 100 == 50 ? random_.Between(70'000, 150'000)
                        : random_.Below(4000));
    EXPECT_OK(store().SealAll());
  }
  // Moves about that many in a hundred of the records from `live_` to `dead_`.
  void LetDie(uint64_t percent) {
    for (auto entry = live_.begin(); entry != live_.end();) {
      const auto at = entry++;
      if (random_.Below(100) < percent) dead_.insert(live_.extract(at));
    }
  }
  // Puts what is live in those neighbouring packed groups into new ones.
  Status Repack(std::span<const ValueGroup> groups) {
    GroupContents contents;
    KVRAID_RETURN_IF_ERROR(store().ReadRecords(groups, &contents));
    if (!contents.failures.empty()) return contents.failures.front().status;
    std::erase_if(contents.records, [this](const LocatedRecord& located) {
      return !live_.contains(located.location.address());
    });
    Repacker repacker(store(), array_->options());
    repacker.Add(contents.records);
    return repacker.Commit(groups, SpacePriority::kMovedValues);
  }
  // Does that to every packed group, a few at a time and in random order.
  Status RepackAll() {
    std::vector<std::vector<ValueGroup>> runs(1);
    for (const ValueGroup& group : store().GroupsIn()) {
      if (!group.packed() || random_.OneIn(4)) runs.emplace_back();
      if (group.packed()) runs.back().push_back(group);
    }
    while (!runs.empty()) {
      std::swap(runs[random_.Below(runs.size())], runs.back());
      if (!runs.back().empty()) KVRAID_RETURN_IF_ERROR(Repack(runs.back()));
      runs.pop_back();
    }
    return Status::OK();
  }

  RecordRead Read(const Location& location) {
    RecordRead read{location};
    store().Read({&read, 1});
    return read;
  }
  // Whether each of them can be read from its address. It is all one call.
  ::testing::AssertionResult Holds(const WrittenRecords& records) {
    std::vector<RecordRead> reads;
    for (const auto& [address, written] : records)
      reads.push_back({written.location});
    store().Read(reads);
    for (const RecordRead& read : reads) {
      const WrittenRecord& written = records.at(read.location.address());
      if (!read.status.ok() || read.record.key != written.key ||
          read.record.value != written.value) {
        return ::testing::AssertionFailure()
               << "a value of " << written.value.size() << " bytes in group "
               << read.location.group << ": "
               << (read.status.ok() ? "wrong bytes" : read.status.ToString());
      }
    }
    return ::testing::AssertionSuccess();
  }

  // The name that refers to the store.
  static constexpr char kValues[] = "values";

  Random random_{TestSeed()};
  TestArray drives_;  // Only for its drives: its own mount stays closed.
  std::unique_ptr<Array> array_;
  WrittenRecords live_;
  WrittenRecords dead_;

 private:
  RecentKeys recent_keys_{64};
  std::unique_ptr<ValueStore> store_;
  std::optional<Packer> packer_;
};

}  // namespace kvraid::testing

#endif  // KVRAID_TESTS_SUPPORT_BARE_ARRAY_FIXTURE_H_
