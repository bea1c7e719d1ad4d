#include "tests/simulator/model.h"

#include <algorithm>

#include "tests/support/test_array.h"

namespace kvraid::testing {
namespace {

char EndingOf(Family family, uint32_t id) {
  return family != kFilteredFamily ? '.' : "!?......"[id % 8];
}

Status Wrong(Family family, int key, const std::string& what) {
  return Status::Aborted("WRONG ANSWER for key " + std::to_string(key) +
                             " of family " + std::to_string(family),
                         what);
}

size_t DrawSize(const Edit& edit, Random& random) {
  const uint64_t kind = random.Below(100);
  return edit.kind == Edit::Kind::kMerge ? random.Between(1, 300)
         : kind == 0                     ? random.Between(70'000, 400'000)
         : edit.family == kBallastFamily ? random.Between(2'000, 50'000)
         : kind < 75                     ? random.Between(200, 3'000)
                                         : random.Between(0, 190);
}

}  // namespace

std::string ValueOf(const Edit& edit) {
  Random random(edit.number);
  std::string value = random.Bytes(DrawSize(edit, random));
  // These share half of their bytes, which only a dictionary can make use of.
  if (edit.family != kBallastFamily && edit.number % 2 == 0) {
    const size_t shared = std::min<size_t>(value.size() / 2, 1500);
    value.replace(0, shared, Random(0).Bytes(shared));
  }
  return value + EndingOf(edit.family, edit.number);
}

int KeysIn(Family family) {
  return family == kBallastFamily ? kBallastKeys : kBusyKeys;
}

void State::Apply(const Edit& edit) {
  Cell* cell = &cells_[IndexOf(edit.family, edit.key)];
  switch (edit.kind) {
    case Edit::Kind::kPut:
      *cell = {edit.number};
      break;
    case Edit::Kind::kMerge:
      *std::find(cell->begin() + 1, cell->end(), 0) = edit.number;
      break;
    case Edit::Kind::kDelete:
      *cell = {};
      break;
    case Edit::Kind::kDeleteRange:
      std::fill_n(cell, edit.number - edit.key, Cell{});
      break;
    case Edit::Kind::kEndOfBatch:
      serial_ = edit.number;
      break;
  }
}

bool State::Has(Family family, int key) const {
  return cells_[IndexOf(family, key)] != Cell{};
}

bool State::HasRoomForOperand(int key) const {
  return cells_[IndexOf(kMergedFamily, key)].back() == 0;
}

bool State::IsDoomed(int key) const {
  return Has(kFilteredFamily, key) &&
         EndingOf(kFilteredFamily, cells_[IndexOf(kFilteredFamily, key)][0]) ==
             '!';
}

void State::AddValuesOf(Family family, ValueSizes* sizes) const {
  for (int key = 0; key < KeysIn(family); ++key) {
    const uint32_t id = cells_[IndexOf(family, key)][0];
    Random random(id);
    if (id != 0)
      (*sizes)[id] = DrawSize({Edit::Kind::kPut, family, 0, id}, random);
  }
}

Status State::Check(Family family, int key, std::optional<Slice> found) const {
  if (!found) {
    const bool may_be_absent =
        !Has(family, key) || (family == kFilteredFamily && IsDoomed(key));
    return may_be_absent ? Status::OK() : Wrong(family, key, "it is absent");
  }
  if (!Has(family, key)) return Wrong(family, key, "it should be absent");
  const Cell& cell = cells_[IndexOf(family, key)];
  std::string wanted;
  for (size_t i = 0; i < cell.size(); ++i) {
    if (cell[i] != 0)
      wanted += ValueOf(
          {i == 0 ? Edit::Kind::kPut : Edit::Kind::kMerge, family, 0, cell[i]});
  }
  if (wanted.back() == '?' && found->ends_with(".")) wanted.back() = '.';
  return *found == wanted ? Status::OK()
                          : Wrong(family, key,
                                  "it has " + std::to_string(found->size()) +
                                      " other bytes in place of " +
                                      std::to_string(wanted.size()));
}

Status State::CheckGet(Family family, int key, const Status& status,
                       const Slice& value) const {
  if (status.IsNotFound()) return Check(family, key, std::nullopt);
  return status.ok() ? Check(family, key, value) : status;
}

Status State::CheckScan(Family family, rocksdb::Iterator& entries, int count,
                        int* key) const {
  for (; count > 0 && *key < KeysIn(family); --count, ++*key) {
    KVRAID_RETURN_IF_ERROR(entries.status());
    const bool here = entries.Valid() && entries.key() == KeyOf(*key);
    const Slice value = here ? entries.value() : Slice();
    KVRAID_RETURN_IF_ERROR(entries.status());
    KVRAID_RETURN_IF_ERROR(
        Check(family, *key, here ? std::optional(value) : std::nullopt));
    if (here) entries.Next();
  }
  if (*key == KeysIn(family) && entries.Valid() &&
      entries.key() != kSerialKey) {
    return Wrong(family, *key, "there is also " + entries.key().ToString());
  }
  return entries.status();
}

void History::Append(std::span<const Edit> batch) {
  size_t end = length;
  for (const Edit& edit : batch) edits.at(end++) = edit;
  length = end;
}

std::optional<size_t> History::Find(uint32_t serial) const {
  for (size_t point = length; point > 0; --point) {
    const Edit& edit = edits[point - 1];
    if (edit.kind == Edit::Kind::kEndOfBatch && edit.number == serial)
      return point;
  }
  return serial == 0 ? std::optional<size_t>(0) : std::nullopt;
}

Status CheckNothingLost(size_t point, size_t least) {
  if (point >= least) return Status::OK();
  return Status::Aborted("LOST WRITES: it has " + std::to_string(point) +
                         " edits of the " + std::to_string(least) +
                         " that it must have");
}

State History::StateAt(size_t point) const {
  State state;
  for (size_t i = 0; i < point; ++i) state.Apply(edits[i]);
  return state;
}

}  // namespace kvraid::testing
