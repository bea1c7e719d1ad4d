#include "bench/catalog/synthetic_array.h"

#include <rocksdb/write_batch.h>

#include <filesystem>
#include <fstream>
#include <future>

#include "devices/block/file_medium.h"
#include "devices/block/index_recovery.h"
#include "kvraid/kvraid.h"
#include "kvraid/setup/create.h"
#include "plugin/db/packed_db.h"
#include "plugin/env/process.h"

namespace kvraid::bench {
namespace {

constexpr Geometry kGeometry{4, 2};
constexpr uint32_t kRecordSize = 2074;  // As in the standard workload.
// A moved group has the survivors of this many groups.
constexpr uint64_t kGroupsPerMove = 4;
// Each group's garbage: enough to be counted, and too little for the collector
// to read the group.
constexpr uint32_t kGarbagePercent = 2;
constexpr uint64_t kPerBatch = 256;

// Computes each group from its index, so that the groups need not be kept.
struct Layout {
  Group At(uint64_t index) const {
    const bool moved = std::cmp_less(index % 100, moved_percent);
    const GroupId id = first + index * kGroupsPerMove;
    return {{moved ? Slab::kMoved : Slab::kFresh, epoch, id},
            shape,
            Placement::Rotated(id, FirstSlots(kGeometry.width()),
                               kGeometry.width())};
  }
  // Permutes the indexes, to imitate the disorder of an array that has been in
  // use for long.
  uint64_t Shuffled(uint64_t index) const {
    constexpr uint64_t kLargePrime = 2'654'435'761;
    return index * kLargePrime % count;
  }

  uint64_t count = 0;
  int moved_percent = 0;
  GroupId first = 0;
  uint32_t epoch = 0;
  GroupShape shape;
  uint32_t object_size = 0;
};

std::string ForwardingOf(const Group& group, uint32_t window_size) {
  std::vector<Window> windows;
  const uint32_t width = group.shape.width;
  for (int chunk = 0; chunk < group.shape.chunks; ++chunk) {
    for (uint32_t offset = 0; offset < width; offset += window_size) {
      const uint32_t source = offset * kGroupsPerMove;
      windows.push_back(
          {Address::Of(group.key.id + chunk, source / width, source % width),
           chunk, offset, std::min(window_size, width - offset)});
    }
  }
  return EncodeForwarding(windows, windows.back().first);
}

Status AddGroups(const Layout& layout, const ValueStore& store) {
  OpLog& op_log = store.op_log();
  const auto [size, width, chunks] = layout.shape;
  for (uint64_t index = 0; index < layout.count;) {
    MutexLock lock(op_log.mutex());
    KVRAID_RETURN_IF_ERROR(op_log.AwaitLogSpace(OpLog::kMaxOpBytes));
    StoreGroupList store_groups;
    for (const uint64_t end = std::min(layout.count, index + kPerBatch);
         index < end; ++index) {
      const Group group = layout.At(index);
      const auto [slab, epoch, id] = group.key;
      op_log.Log({Op::kStoredGroup,
                  {id, static_cast<uint8_t>(slab), epoch, size, width, chunks},
                  group.placement.AsBytes(kGeometry.width())});
      store_groups.Add(
          {id},
          {id, 0, size / kRecordSize,
           SharedBytes(slab == Slab::kMoved
                           ? ForwardingOf(group, op_log.budget().WindowSize())
                           : "")});
    }
    op_log.Log(store_groups.AsReplacement(store.inode()));
  }
  return op_log.Failure();
}

Status AddKeys(const Layout& layout, rocksdb::DB& tree) {
  const uint32_t live = layout.shape.size / 100 * (100 - kGarbagePercent);
  for (uint64_t number = 0; number < layout.count;) {
    rocksdb::WriteBatch batch;
    for (const uint64_t end = std::min(layout.count, number + kPerBatch);
         number < end; ++number) {
      const Address address{layout.At(layout.Shuffled(number)).key.id};
      char bytes[StoredValue::kMaxLocationSize];
      KVRAID_RETURN_IF_ERROR(batch.Put(
          SyntheticArray::Key(number),
          StoredValue::EncodeLocation(Location::At(address, live), bytes)));
    }
    KVRAID_RETURN_IF_ERROR(tree.Write({}, &batch));
  }
  return tree.Flush({});
}

Status FillDatabase(const SyntheticArray& array, Layout* layout) {
  std::shared_ptr<Mount> mount;
  KVRAID_RETURN_IF_ERROR(Mounts().Open(array.path(), {}, &mount));
  rocksdb::Options options;
  options.create_if_missing = true;
  rocksdb::DB* opened = nullptr;
  KVRAID_RETURN_IF_ERROR(Open(options, array.database(), &opened));
  const std::unique_ptr<rocksdb::DB> db(opened);
  Mapping& mapping = PackedDb::Under(opened)->mapping();
  ValueStore& store = *mapping.values().store();
  // Until they have their keys, the groups would be taken for garbage.
  const Collector::Pause pause(mount->collector(), store.inode());

  const GroupCodec& codec = store.op_log().codec();
  const uint32_t width = codec.ChunkCapacity(array.chunk_size);
  // The tree's own groups get ids below and above the synthetic groups, and
  // none between them.
  constexpr GroupId kFirst = 1 << 20;
  *layout = {array.groups(),
             array.moved_percent,
             kFirst,
             mount->array().membership().label().epoch,
             {width * kGeometry.data, width, kGeometry.data},
             codec.header_size() + width};
  KVRAID_RETURN_IF_ERROR(
      store.SkipGroupsBelow(layout->At(layout->count).key.id));
  KVRAID_RETURN_IF_ERROR(AddGroups(*layout, store));
  return AddKeys(*layout, mapping.tree().db());
}

// Enters the groups' chunks into the index of the device at `path`, without
// writing their bytes. It appends to the index log as a device does that stores
// them, and so leaves as much to replay.
Status FillIndex(const Layout& layout, const std::string& path, int slot) {
  std::unique_ptr<Medium> medium;
  Superblock superblock;
  KVRAID_RETURN_IF_ERROR(OpenFileMedium(path, &medium));
  KVRAID_RETURN_IF_ERROR(Superblock::Read(*medium, &superblock));
  IndexLog log(*medium, superblock);
  RecoveredIndex index;
  KVRAID_RETURN_IF_ERROR(RecoverIndex(*medium, superblock, log, &index));
  const uint64_t blocks = BlocksForValue(layout.object_size);
  const Extent run = index.free_space.AllocateRun(layout.count * blocks);
  if (run.count < layout.count * blocks) return Status::NoSpace(path);

  const auto append = [&](std::span<const std::string> keys) {
    std::vector<IndexEntry> changes;
    for (const std::string& key : keys)
      changes.push_back({key, index.table.Find(key)});
    KVRAID_RETURN_IF_ERROR(log.Compose(changes, index.table, 0));
    KVRAID_RETURN_IF_ERROR(TransferSet::Run(
        *medium, [&](TransferSet& transfers) { log.Write({}, transfers); }));
    log.Confirm();
    return Status::OK();
  };
  KVRAID_RETURN_IF_ERROR(append(index.misstated_keys));
  for (uint64_t number = 0; number < layout.count;) {
    std::vector<std::string> keys;
    for (; number < layout.count && keys.size() < 3 * kPerBatch; ++number) {
      const uint64_t at = layout.Shuffled(number);
      const Group group = layout.At(at);
      keys.push_back(group.key.ChunkKey(group.placement.PositionOn(slot)));
      index.table.Put(keys.back(), {layout.object_size,
                                    static_cast<uint32_t>(number),
                                    {{run.start + at * blocks, blocks}}});
    }
    KVRAID_RETURN_IF_ERROR(append(keys));
  }
  // Recovery checks the bytes of whatever the last append names, so end with
  // appends that have no changes.
  for (int i = 0; i < 2; ++i) KVRAID_RETURN_IF_ERROR(append({}));
  return medium->Sync();
}

}  // namespace

std::string SyntheticArray::Key(uint64_t number) {
  const std::string digits = std::to_string(number);
  return "group" + std::string(12 - digits.size(), '0') + digits;
}

uint64_t SyntheticArray::groups() const {
  return size / chunk_size / kGeometry.data;
}

Status SyntheticArray::Make() const {
  ArrayPlan plan{.geometry = kGeometry,
                 .settings = "chunk_size = " + std::to_string(chunk_size)};
  for (int slot = 0; slot < kGeometry.width(); ++slot) {
    const std::string& device =
        plan.devices.emplace_back(directory + "/d" + std::to_string(slot));
    std::ofstream(device).close();
    // The array is half full, with room for the puts however small it is.
    std::error_code error;
    std::filesystem::resize_file(
        device, 2 * size / kGeometry.data + (uint64_t{4} << 30), error);
    if (error) return Status::IOError(device, error.message());
  }
  KVRAID_RETURN_IF_ERROR(CreateArray(path(), plan));
  Layout layout;
  KVRAID_RETURN_IF_ERROR(FillDatabase(*this, &layout));
  Mounts().Finish();

  std::vector<std::future<Status>> filled;
  filled.reserve(kGeometry.width());
  for (int slot = 0; slot < kGeometry.width(); ++slot) {
    filled.push_back(std::async(std::launch::async, FillIndex, layout,
                                plan.devices[slot], slot));
  }
  for (std::future<Status>& status : filled)
    KVRAID_RETURN_IF_ERROR(status.get());
  return Status::OK();
}

}  // namespace kvraid::bench
