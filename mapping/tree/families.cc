#include "mapping/tree/families.h"

#include <rocksdb/comparator.h>
#include <rocksdb/db.h>

#include <algorithm>
#include <utility>

#include "mapping/compat/rocksdb_internals.h"
#include "mapping/compression/family_compressor.h"

namespace kvraid {

FamilyKey KeyIn(const rocksdb::ColumnFamilyHandle* family, const Slice& key) {
  return {family != nullptr ? family->GetID() : 0, key.ToStringView()};
}

void Families::Update(rocksdb::DB& tree, rocksdb::ColumnFamilyHandle* handle) {
  const rocksdb::Options options = tree.GetOptions(handle);
  Family family{
      .id = handle->GetID(),
      .merges = options.merge_operator != nullptr,
      .filtered = options.compaction_filter_factory != nullptr,
      .exact_keys =
          !options.comparator->CanKeysWithDifferentByteContentsBeEqual(),
      .compacts = !options.disable_auto_compactions,
      .write_buffer_size = std::max<uint64_t>(1, options.write_buffer_size),
      .level0_limit =
          options.level0_stop_writes_trigger - options.max_write_buffer_number,
      .written = std::make_shared<Family::Written>()};
  if (const std::shared_ptr<const Family> known = Find(family.id)) {
    family.handle = known->handle;
    family.written = known->written;
    family.compressor = known->compressor;
  } else if (family.id == 0) {
    family.handle.reset(tree.DefaultColumnFamily(), [](const auto*) {});
  } else {
    family.handle = NewHandle(tree.GetRootDB(), family.id);
  }
  if (!family.handle) return;  // It has been dropped.
  if (family.merges) any_merges_ = true;
  const auto settings = FamilyCompressor::Settings::Of(options);
  if (settings.method.compression == Compression::kNone) {
    family.compressor = nullptr;
  } else if (!family.compressor || family.compressor->settings() != settings) {
    family.compressor = std::make_shared<FamilyCompressor>(settings);
    any_compresses_ = true;
  }

  MutexLock lock(mutex_);
  families_[family.id] = std::make_shared<Family>(family);
  if (family.merges) merge_operators_[family.id] = options.merge_operator;
}

std::shared_ptr<rocksdb::MergeOperator> Families::MergeOperatorOf(
    uint32_t id) const {
  MutexLock lock(mutex_);
  const auto found = merge_operators_.find(id);
  return found == merge_operators_.end() ? nullptr : found->second;
}

void Families::Drop(const rocksdb::ColumnFamilyHandle* handle) {
  MutexLock lock(mutex_);
  if (auto node = families_.extract(handle->GetID()))
    dropped_[handle] = std::move(node.mapped());
}

bool Families::ForgetDropped(const rocksdb::ColumnFamilyHandle* handle) {
  // Declared first, so that the family's handle is destroyed after the mutex is
  // released.
  std::shared_ptr<const Family> forgotten;
  MutexLock lock(mutex_);
  if (auto node = dropped_.extract(handle))
    forgotten = std::move(node.mapped());
  return forgotten != nullptr;
}

void Families::Clear() {
  // Keeps the families' handles from being destroyed with the mutex held.
  const auto all = AllReadable();
  MutexLock lock(mutex_);
  families_.clear();
  dropped_.clear();
}

std::vector<uint32_t> Families::AllIds() const {
  std::vector<uint32_t> ids;
  for (const auto& family : All()) ids.push_back(family->id);
  return ids;
}

std::shared_ptr<const Family> Families::FindReadable(uint32_t id) const {
  MutexLock lock(mutex_);
  for (const auto& [handle, family] : dropped_) {
    if (family->id == id) return family;
  }
  const auto found = families_.find(id);
  return found == families_.end() ? nullptr : found->second;
}

std::vector<std::shared_ptr<const Family>> Families::AllReadable() const {
  MutexLock lock(mutex_);
  std::vector<std::shared_ptr<const Family>> all;
  for (const auto& [id, family] : families_) all.push_back(family);
  for (const auto& [handle, family] : dropped_) all.push_back(family);
  return all;
}

std::shared_ptr<const Family> Families::Find(uint32_t id) const {
  MutexLock lock(mutex_);
  const auto found = families_.find(id);
  return found == families_.end() ? nullptr : found->second;
}

std::vector<std::shared_ptr<const Family>> Families::All() const {
  MutexLock lock(mutex_);
  std::vector<std::shared_ptr<const Family>> all;
  all.reserve(families_.size());
  for (const auto& [id, family] : families_) all.push_back(family);
  return all;
}

}  // namespace kvraid
