// These tests write parity groups straight to the members, and read them with
// devices away and chunks damaged. No array is open, so nothing is repaired.

#include "kvraid/groups/group_store.h"

#include <algorithm>
#include <set>

#include "kvraid/host/host_directory.h"
#include "tests/support/test_array.h"

namespace kvraid::testing {
namespace {

constexpr uint64_t kOwner = 77;

struct Written {
  Group group;
  std::vector<std::string> data;
  GroupImage image;
};

class Groups : public ::testing::TestWithParam<ArraySetup> {
 protected:
  Groups() : drives_(GetParam()) { drives_.Close(); }

  // Writes groups with every number of data chunks, in every rotation.
  void SetUp() override {
    std::unique_ptr<HostDirectory> host;
    ASSERT_OK(HostDirectory::Open(drives_.path(), Role::kReader, &host));
    ASSERT_OK(host->ReadList(HostDirectory::kDeviceList, &listed_));
    ASSERT_NO_FATAL_FAILURE(Open());
    for (int chunks = 1; chunks <= geometry_.data; ++chunks) {
      for (int turn = 0; turn < width_; ++turn) Make(chunks, turn);
    }
    ASSERT_NO_FATAL_FAILURE(WriteAll());
  }

  void Open(const std::vector<int>& missing = {}) {
    store_.reset();
    membership_.reset();
    reported_.clear();
    drives_.SetMissing(missing);
    const ArrayOptions options;
    FoundMembers found;
    ASSERT_OK(FindMembers(listed_.array_id, listed_.devices, drives_.source(),
                          *options.io_timeout, &found));
    membership_.emplace(std::move(found), options);
    store_.emplace(*membership_, [this](GroupId id) { reported_.insert(id); });
  }

  void Make(int chunks, int turn) {
    ChunkHeader header;
    std::vector<std::string> data(chunks);
    for (int position = 0; position < chunks; ++position) {
      header.lengths[position] =
          random_.OneIn(5) ? 1 : random_.Between(2, 3000);
      data[position] = random_.Bytes(header.lengths[position]);
    }
    const GroupShape shape = header.Shape();
    const Group group{
        {Slab::kFresh, 1, groups_.size() + 1},
        shape,
        shape.Trim(Placement::Rotated(turn, FirstSlots(width_), width_),
                   geometry_)};
    const std::vector<std::string_view> views(data.begin(), data.end());
    const GroupImage image = store_->codec().Encode(group, kOwner, views);
    groups_.push_back({group, std::move(data), image});
  }

  // It also undoes any damage.
  void WriteAll() {
    for (const Written& written : groups_)
      ASSERT_OK(store_->Write({&written.image, 1}));
    for (int drive = 0; drive < width_; ++drive)
      ASSERT_OK(Flush(drives_.device(drive)));
  }

  void Overwrite(const Written& written, int position, std::string_view bytes) {
    ASSERT_OK(Store(drives_.device(written.group.placement.SlotOf(position)),
                    written.group.key.ChunkKey(position), bytes));
  }

  // Damages every chunk on the drive. A disk has checksums of its own, and so
  // the damage is made below them.
  void Rot(int drive) {
    for (const Written& written : groups_) {
      const int position = written.group.placement.PositionOn(drive);
      if (position < 0) continue;
      std::string bytes(written.image.chunks[position].view());
      if (auto* disk = dynamic_cast<SimulatedDisk*>(&drives_.drive(drive))) {
        for (const uint64_t block : disk->BlocksWith(bytes))
          disk->Damage(block, random_);
      } else {
        bytes[random_.Below(bytes.size())] ^= 1 << random_.Below(8);
        Overwrite(written, position, bytes);
      }
    }
  }

  // Makes the first `rotten` of the drives rot, and takes the others away.
  void Lose(const std::vector<int>& drives, int rotten) {
    ASSERT_NO_FATAL_FAILURE(Open());
    ASSERT_NO_FATAL_FAILURE(WriteAll());
    for (int i = 0; i < rotten; ++i) Rot(drives[i]);
    Open({drives.begin() + rotten, drives.end()});
  }

  // Each of these two fails the test if a read succeeds with the wrong bytes.
  Status ReadPart(const Written& written, int position,
                  bool from_start = false) {
    const std::string& data = written.data[position];
    const uint32_t offset = from_start ? 0 : random_.Below(data.size());
    const uint32_t length = random_.Between(1, data.size() - offset);
    ChunkRead read{written.group, position, offset, length};
    store_->Read({&read, 1});
    if (read.status.ok()) {
      EXPECT_TRUE(read.bytes.view() == data.substr(offset, length))
          << "chunk " << position << " of group " << written.group.key.id;
    }
    return read.status;
  }
  GroupRead ReadWhole(const Written& written, bool all = false) {
    GroupRead read = GroupRead::Of(written.group);
    read.all = all;
    if (random_.OneIn(2)) read.shape.reset();
    store_->Read({&read, 1});
    if (read.status.ok()) {
      EXPECT_EQ(read.header->owner, kOwner);
      EXPECT_TRUE(
          std::ranges::equal(read.data, written.data, {}, &Buffer::view))
          << "group " << written.group.key.id;
    }
    return read;
  }

  static Positions PositionsOn(const Written& written,
                               const std::vector<int>& drives) {
    Positions positions;
    for (const int drive : drives) {
      if (const int at = written.group.placement.PositionOn(drive); at >= 0)
        positions.set(at);
    }
    return positions;
  }

  const Geometry geometry_ = GetParam().geometry;
  const int width_ = geometry_.width();
  Random random_{TestSeed()};
  TestArray drives_;
  DeviceList listed_;
  std::vector<Written> groups_;
  std::set<GroupId> reported_;  // As in need of repair.
  std::optional<Membership> membership_;
  std::optional<GroupStore> store_;
};

TEST_P(Groups, ReadBackWithAnyDevicesUpToParityAwayOrRotten) {
  for (int count = 0; count <= geometry_.parity; ++count) {
    for (const std::vector<int>& lost : Subsets(width_, count)) {
      for (int rotten = 0; rotten <= count; ++rotten) {
        SCOPED_TRACE(::testing::PrintToString(std::pair(lost, rotten)));
        ASSERT_NO_FATAL_FAILURE(Lose(lost, rotten));
        for (const Written& written : groups_) {
          for (int chunk = 0; chunk < written.group.shape.chunks; ++chunk)
            ASSERT_OK(ReadPart(written, chunk));
          ASSERT_OK(ReadWhole(written).status);
        }
        ASSERT_EQ(reported_.empty(), rotten == 0);
      }
    }
  }
}

TEST_P(Groups, BeyondParityAreCorruptOnlyIfNoAbsentDeviceCouldHelp) {
  const int count = geometry_.parity + 1;
  for (const std::vector<int>& lost : Subsets(width_, count)) {
    for (const int rotten : {0, count - 1, count}) {
      if (count - rotten == width_) continue;  // No label would be left.
      SCOPED_TRACE(::testing::PrintToString(std::pair(lost, rotten)));
      ASSERT_NO_FATAL_FAILURE(Lose(lost, rotten));
      const Status::Code code =
          rotten == count ? Status::kCorruption : Status::kIOError;
      for (const Written& written : groups_) {
        const Positions gone = PositionsOn(written, lost);
        const bool beyond = static_cast<int>(gone.count()) == count;
        for (int chunk = 0; chunk < written.group.shape.chunks; ++chunk) {
          // Past the end of a short chunk, its damage would not matter.
          ASSERT_EQ(ReadPart(written, chunk, /*from_start=*/true).code(),
                    beyond && gone[chunk] ? code : Status::kOk);
        }
        const GroupRead read = ReadWhole(written);
        ASSERT_EQ(read.status.code(), beyond ? code : Status::kOk)
            << read.status.ToString();
        if (!beyond || !read.header) continue;
        EXPECT_EQ(read.awaits_members, rotten < count);
        for (const int drive : lost)
          ASSERT_TRUE(FailsWith(read.status, drives_.DrivePath(drive)));
      }
    }
  }
}

TEST_P(Groups, ShowWhichChunksAreBadAndGiveThemAgainAsFirstWritten) {
  for (const std::vector<int>& lost : Subsets(width_, geometry_.parity)) {
    ASSERT_NO_FATAL_FAILURE(Lose(lost, geometry_.parity));
    for (const Written& written : groups_) {
      const GroupRead read = ReadWhole(written, /*all=*/true);
      ASSERT_OK(read.status);
      ASSERT_EQ(read.bad, PositionsOn(written, lost));
      const GroupImage image = store_->Reencode(read, read.bad);
      for (int position = 0; position < width_; ++position) {
        ASSERT_TRUE(
            image.chunks[position].view() ==
            (read.bad[position] ? written.image.chunks[position].view() : ""));
      }
    }
  }
}

TEST_P(Groups, TakeAMisplacedChunkForADamagedOne) {
  const Written& written = groups_.back();
  const std::vector<std::string_view> data(written.data.begin(),
                                           written.data.end());
  const GroupCodec& codec = store_->codec();
  Group other_id = written.group;
  ++other_id.key.id;
  Group other_epoch = written.group;
  ++other_epoch.key.epoch;
  GroupImage other_positions = written.image;
  std::rotate(other_positions.chunks.begin(),
              other_positions.chunks.begin() + 1,
              other_positions.chunks.begin() + width_);
  const std::pair<const char*, GroupImage> strays[] = {
      {"group", codec.Encode(other_id, kOwner, data)},
      {"epoch", codec.Encode(other_epoch, kOwner, data)},
      {"position", other_positions},
      {"array", GroupCodec(codec.array_id() + 1, geometry_, codec.limits())
                    .Encode(written.group, kOwner, data)}};

  for (const auto& [what, stray] : strays) {
    SCOPED_TRACE(std::string("of another ") + what);
    ASSERT_NO_FATAL_FAILURE(WriteAll());
    Positions misplaced;
    for (int position = 0; position <= geometry_.parity; ++position) {
      Overwrite(written, position, stray.chunks[position].view());
      const Status::Code code =
          position < geometry_.parity ? Status::kOk : Status::kCorruption;
      const GroupRead read = ReadWhole(written, /*all=*/true);
      EXPECT_EQ(read.bad, misplaced.set(position));
      EXPECT_EQ(read.status.code(), code);
      // Only the device checks a ranged read, and it has stored these itself.
      if (!codec.limits().ranged_reads) {
        EXPECT_EQ(ReadPart(written, 0).code(), code);
      }
    }
  }
}

TEST_P(Groups, AreDeletedWholeAndAlone) {
  const Written& kept = groups_.front();
  for (const Written& written : std::span(groups_).subspan(1))
    ASSERT_OK(store_->Delete({&written.group, 1}));
  std::set<std::string> wanted(kLabelKeys.begin(), kLabelKeys.end());
  for (int position = 0; position < width_; ++position) {
    if (kept.group.placement.Has(position))
      wanted.insert(kept.group.key.ChunkKey(position));
  }
  std::set<std::string> left;
  for (int drive = 0; drive < width_; ++drive) {
    for (const std::string& key : SortedKeys(*drives_.device(drive)))
      left.insert(key);
  }
  EXPECT_EQ(left, wanted);
  EXPECT_OK(ReadWhole(kept).status);
  EXPECT_TRUE(ReadWhole(groups_.back()).never_whole);
}

INSTANTIATE_TEST_SUITE_P(
    Drives, Groups,
    ::testing::Values(ArraySetup{"KeyValue", DriveKind::kKeyValue},
                      ArraySetup{"Block", DriveKind::kBlock, {3, 1}},
                      ArraySetup{"Mirror", DriveKind::kKeyValue, {1, 2}},
                      ArraySetup{"ThreeParity", DriveKind::kKeyValue, {2, 3}}),
    SetupName);

}  // namespace
}  // namespace kvraid::testing
