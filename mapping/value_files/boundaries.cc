#include "mapping/value_files/boundaries.h"

#include <algorithm>

#include "devices/base/crc32c.h"
#include "mapping/directory/database_directory.h"

namespace kvraid {
namespace {

constexpr uint64_t kLargestPart = 256 << 20;
constexpr uint64_t kPartsOfFirstCopy = 32;
// Beyond those that the values' size calls for. Each is an open file in a copy.
constexpr size_t kSpareParts = 3 * kPartsOfFirstCopy;

struct Part {
  GroupId end = 0;
  uint64_t size = 0;
};

// Joins the smallest neighbours until there are `wanted`, within `budget`
// bytes.
void Join(std::vector<Part>* parts, size_t wanted, uint64_t budget) {
  while (parts->size() > wanted) {
    const auto size_with_next = [](auto part) {
      return part[0].size + part[1].size;
    };
    auto best = parts->begin();
    for (auto part = best; part + 1 != parts->end(); ++part) {
      if (size_with_next(part) < size_with_next(best)) best = part;
    }
    const uint64_t size = size_with_next(best);
    if (size > budget) return;
    budget -= size;
    parts->erase(best)->size = size;
  }
}

uint64_t Fingerprint(uint64_t array_id, std::span<const HeldGroup> groups) {
  uint64_t fingerprint = array_id;
  for (const HeldGroup& held : groups) {
    const uint32_t mixed = Crc32cOfNumbers(
        {fingerprint, held.id(), held.group.key.epoch, held.group.shape.size});
    fingerprint = (fingerprint ^ mixed) * 0x9e3779b97f4a7c15 + held.id();
  }
  return fingerprint;
}

}  // namespace

std::vector<GroupId> ChooseCuts(const GroupWalk& groups,
                                std::span<const GroupId> earlier) {
  uint64_t total = 0;
  groups([&](const HeldGroup& held) { total += held.group.shape.size; });
  // Parts are this small, because the loss of one group changes a whole part.
  const uint64_t usual = std::min(kLargestPart, total / kPartsOfFirstCopy);

  std::vector<Part> parts;
  auto next_cut = earlier.begin();
  groups([&](const HeldGroup& held) {
    const auto last_cut = std::exchange(
        next_cut, std::upper_bound(next_cut, earlier.end(), held.first.group));
    const uint64_t limit = next_cut == earlier.end() ? usual : kLargestPart;
    if (parts.empty() || next_cut != last_cut ||
        (parts.back().size + held.group.shape.size > limit &&
         parts.back().end <= held.first.group)) {
      parts.emplace_back();
    }
    parts.back() = {held.first.group + 1,
                    parts.back().size + held.group.shape.size};
  });
  Join(&parts, kSpareParts + 2 * total / kLargestPart, usual);

  std::vector<GroupId> cuts(parts.size());
  std::ranges::transform(parts, cuts.begin(), &Part::end);
  return cuts;
}

Status ForEachPart(
    const ValueStore& store, Address end,
    const std::function<std::vector<GroupId>(const GroupWalk&)>& choose_cuts,
    const std::function<Status(const std::string& name, AddressRange,
                               std::span<const HeldGroup>)>& visit) {
  const Catalog catalog = store.ledger().CopyCatalog();
  // Visits the groups whose first addresses are in `range`.
  const auto walk = [&](AddressRange range, const auto& visit_group) {
    ForEachGroup(catalog, store.inode(), range, [&](const HeldGroup& held) {
      if (held.first >= range.first) visit_group(held);
      return true;
    });
  };
  std::vector<GroupId> cuts = choose_cuts([&](const auto& visit_group) {
    walk({{}, end}, visit_group);
  });
  if (cuts.empty()) cuts.push_back(0);

  for (Address first; const GroupId cut : cuts) {
    std::vector<HeldGroup> part;
    walk({std::exchange(first, {cut}), {cut}},
         [&part](const HeldGroup& held) { part.push_back(held); });
    const AddressRange range =
        part.empty()
            ? AddressRange{{}, {}}
            : AddressRange{part.front().first, part.back().last().Next()};
    KVRAID_RETURN_IF_ERROR(
        visit(PartName(range.first.group, Fingerprint(store.array_id(), part)),
              range, part));
  }
  return Status::OK();
}

}  // namespace kvraid
