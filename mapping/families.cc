#include "mapping/families.h"

#include <rocksdb/comparator.h>
#include <rocksdb/db.h>

#include <algorithm>
#include <utility>

#include "mapping/rocksdb_internals.h"

namespace kvraid {

FamilyKey KeyIn(const rocksdb::ColumnFamilyHandle* family, const Slice& key) {
  return {family != nullptr ? family->GetID() : 0, key.ToStringView()};
}

void Families::Update(rocksdb::DB& tree, rocksdb::ColumnFamilyHandle* handle) {
  const rocksdb::Options options = tree.GetOptions(handle);
  const auto compresses = [](rocksdb::CompressionType type) {
    return type != rocksdb::kNoCompression &&
           type != rocksdb::kDisableCompressionOption;
  };
  Family family{
      .id = handle->GetID(),
      .compress = compresses(options.bottommost_compression) ||
                  (options.compression_per_level.empty()
                       ? compresses(options.compression)
                       : std::ranges::any_of(options.compression_per_level,
                                             compresses)),
      .merges = options.merge_operator != nullptr,
      .filtered = options.compaction_filter_factory != nullptr,
      .exact_keys =
          !options.comparator->CanKeysWithDifferentByteContentsBeEqual()};
  if (const std::shared_ptr<const Family> known = Find(family.id)) {
    family.handle = known->handle;
  } else if (family.id == 0) {
    family.handle.reset(tree.DefaultColumnFamily(), [](const auto*) {});
  } else {
    family.handle = NewHandle(tree.GetRootDB(), family.id);
  }
  if (!family.handle) return;  // It has been dropped.
  if (family.filtered) any_filtered_ = true;
  MutexLock lock(mutex_);
  families_[family.id] = std::make_shared<Family>(family);
}

void Families::Remove(uint32_t id) {
  std::shared_ptr<const Family> removed;  // Its handle goes after the lock.
  MutexLock lock(mutex_);
  if (auto node = families_.extract(id)) removed = std::move(node.mapped());
}

void Families::Clear() {
  for (const auto& family : All()) Remove(family->id);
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
