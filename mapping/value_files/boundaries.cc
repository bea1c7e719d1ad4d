#include "mapping/value_files/boundaries.h"

#include <algorithm>

#include "devices/base/crc32c.h"
#include "mapping/directory/database_directory.h"

namespace kvraid {
namespace {

constexpr uint64_t kLargestFile = 256 << 20;
constexpr uint64_t kFilesOfFirstCopy = 32;
// How many value files there may be beyond those that the values' size calls
// for. Each is an open file when a copy is read.
constexpr size_t kSpareFiles = 3 * kFilesOfFirstCopy;

struct ValueFile {
  GroupId end = 0;
  uint64_t size = 0;
};

// Joins the smallest neighbours until there are only `wanted` value files, or
// the joined ones would come to more than `budget` bytes.
void Join(std::vector<ValueFile>* value_files, size_t wanted, uint64_t budget) {
  while (value_files->size() > wanted) {
    const auto size_with_next = [](auto value_file) {
      return value_file[0].size + value_file[1].size;
    };
    auto best = value_files->begin();
    for (auto value_file = best; value_file + 1 != value_files->end();
         ++value_file) {
      if (size_with_next(value_file) < size_with_next(best)) best = value_file;
    }
    const uint64_t size = size_with_next(best);
    if (size > budget) return;
    budget -= size;
    value_files->erase(best)->size = size;
  }
}

uint64_t Fingerprint(uint64_t array_id, std::span<const ValueGroup> groups) {
  uint64_t fingerprint = array_id;
  for (const ValueGroup& value_group : groups) {
    const uint32_t mixed = Crc32cOfNumbers({fingerprint, value_group.id(),
                                            value_group.group.key.epoch,
                                            value_group.group.shape.size});
    fingerprint = (fingerprint ^ mixed) * 0x9e3779b97f4a7c15 + value_group.id();
  }
  return fingerprint;
}

}  // namespace

std::vector<GroupId> ChooseBoundaries(const GroupWalk& groups,
                                      std::span<const GroupId> earlier) {
  uint64_t total = 0;
  groups([&](const ValueGroup& value_group) {
    total += value_group.group.shape.size;
  });
  // Value files are this small because the loss of one group changes a whole
  // file, which the next backup must then copy.
  const uint64_t usual = std::min(kLargestFile, total / kFilesOfFirstCopy);

  std::vector<ValueFile> value_files;
  auto next_boundary = earlier.begin();
  groups([&](const ValueGroup& value_group) {
    const auto last_boundary = std::exchange(
        next_boundary, std::upper_bound(next_boundary, earlier.end(),
                                        value_group.first.group));
    // Between earlier boundaries a file is split only if it gets too large.
    const uint64_t limit =
        next_boundary == earlier.end() ? usual : kLargestFile;
    // A boundary is a group's id, so it cannot fall between two groups whose
    // first addresses have the same id.
    if (value_files.empty() || next_boundary != last_boundary ||
        (value_files.back().size + value_group.group.shape.size > limit &&
         value_files.back().end <= value_group.first.group)) {
      value_files.emplace_back();
    }
    value_files.back() = {
        value_group.first.group + 1,
        value_files.back().size + value_group.group.shape.size};
  });
  Join(&value_files, kSpareFiles + 2 * total / kLargestFile, usual);

  std::vector<GroupId> boundaries(value_files.size());
  std::ranges::transform(value_files, boundaries.begin(), &ValueFile::end);
  return boundaries;
}

Status ForEachValueFile(
    const ValueStore& store, Address end,
    const std::function<std::vector<GroupId>(const GroupWalk&)>&
        choose_boundaries,
    const std::function<Status(const std::string& name, AddressRange,
                               std::span<const ValueGroup>)>& visit) {
  const Catalog catalog = store.op_log().CopyCatalog();
  // Visits the groups whose first addresses are in `range`.
  const auto walk = [&](AddressRange range, const auto& visit_group) {
    ForEachGroup(catalog, store.inode(), range,
                 [&](const ValueGroup& value_group) {
                   if (value_group.first >= range.first)
                     visit_group(value_group);
                   return true;
                 });
  };
  std::vector<GroupId> boundaries =
      choose_boundaries([&](const auto& visit_group) {
        walk({{}, end}, visit_group);
      });
  if (boundaries.empty()) boundaries.push_back(0);

  for (Address first; const GroupId boundary : boundaries) {
    std::vector<ValueGroup> groups;
    walk({std::exchange(first, {boundary}), {boundary}},
         [&](const ValueGroup& group) { groups.push_back(group); });
    const AddressRange range =
        groups.empty()
            ? AddressRange{{}, {}}
            : AddressRange{groups.front().first, groups.back().last().Next()};
    KVRAID_RETURN_IF_ERROR(visit(
        ValueFileName(range.first.group, Fingerprint(store.array_id(), groups)),
        range, groups));
  }
  return Status::OK();
}

}  // namespace kvraid
