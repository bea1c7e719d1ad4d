// The methods of rocksdb::DB that read by key. Each asks the tree in the way
// that the application asked, and has the mapping's Reader replace locations by
// values. No column family has timestamps, so those come back empty.

#ifndef KVRAID_PLUGIN_DB_GET_METHODS_H_
#define KVRAID_PLUGIN_DB_GET_METHODS_H_

#include <algorithm>
#include <functional>
#include <string>
#include <vector>

#include "plugin/db/packed_db_base.h"

namespace kvraid {

class GetMethods : public virtual PackedDbBase {
 public:
  using DB::Get;
  using DB::GetEntity;
  using DB::KeyMayExist;
  using DB::MultiGet;

  Status Get(const ReadOptions& options, ColumnFamilyHandle* family,
             const Slice& key, PinnableSlice* value,
             std::string* timestamp) override;
  Status GetEntity(const ReadOptions& options, ColumnFamilyHandle* family,
                   const Slice& key,
                   rocksdb::PinnableWideColumns* columns) override;
  Status GetMergeOperands(const ReadOptions& options,
                          ColumnFamilyHandle* family, const Slice& key,
                          PinnableSlice* operands,
                          rocksdb::GetMergeOperandsOptions* limits,
                          int* count) override;
  void MultiGet(const ReadOptions& options, size_t count,
                ColumnFamilyHandle** families, const Slice* keys,
                PinnableSlice* values, std::string* timestamps,
                Status* statuses, bool sorted) override;
  bool KeyMayExist(const ReadOptions& options, ColumnFamilyHandle* family,
                   const Slice& key, std::string* value,
                   bool* value_found) override;
  bool KeyMayExist(const ReadOptions& options, ColumnFamilyHandle* family,
                   const Slice& key, std::string* value, std::string* timestamp,
                   bool* value_found) override {
    ClearTimestamps(timestamp, 1);
    return KeyMayExist(options, family, key, value, value_found);
  }

#if !KVRAID_ROCKSDB_SINCE(9, 0)
  Status Get(const ReadOptions& options, ColumnFamilyHandle* family,
             const Slice& key, PinnableSlice* value) override {
    return Get(options, family, key, value, nullptr);
  }
  std::vector<Status> MultiGet(const ReadOptions& options,
                               const Handles& families,
                               const std::vector<Slice>& keys,
                               std::vector<std::string>* values) override;
  std::vector<Status> MultiGet(const ReadOptions& options,
                               const Handles& families,
                               const std::vector<Slice>& keys,
                               std::vector<std::string>* values,
                               std::vector<std::string>* timestamps) override {
    if (timestamps != nullptr) timestamps->assign(keys.size(), {});
    return MultiGet(options, families, keys, values);
  }
  void MultiGet(const ReadOptions& options, ColumnFamilyHandle* family,
                size_t count, const Slice* keys, PinnableSlice* values,
                Status* statuses, bool sorted) override;
  void MultiGet(const ReadOptions& options, ColumnFamilyHandle* family,
                size_t count, const Slice* keys, PinnableSlice* values,
                std::string* timestamps, Status* statuses,
                bool sorted) override {
    ClearTimestamps(timestamps, count);
    MultiGet(options, family, count, keys, values, statuses, sorted);
  }
  void MultiGet(const ReadOptions& options, size_t count,
                ColumnFamilyHandle** families, const Slice* keys,
                PinnableSlice* values, Status* statuses, bool sorted) override {
    MultiGet(options, count, families, keys, values, nullptr, statuses, sorted);
  }
#endif
#if KVRAID_ROCKSDB_SINCE(8, 0)
  using DB::MultiGetEntity;
  void MultiGetEntity(const ReadOptions& options, ColumnFamilyHandle* family,
                      size_t count, const Slice* keys,
                      rocksdb::PinnableWideColumns* entities, Status* statuses,
                      bool sorted) override {
    Handles families(count, family);
    MultiGetEntity(options, count, families.data(), keys, entities, statuses,
                   sorted);
  }
  void MultiGetEntity(const ReadOptions& options, size_t count,
                      ColumnFamilyHandle** families, const Slice* keys,
                      rocksdb::PinnableWideColumns* entities, Status* statuses,
                      bool sorted) override;
#endif
#if KVRAID_ROCKSDB_SINCE(8, 9)
  Status GetEntity(const ReadOptions& options, const Slice& key,
                   rocksdb::PinnableAttributeGroups* groups) override;
  void MultiGetEntity(const ReadOptions& options, size_t count,
                      const Slice* keys,
                      rocksdb::PinnableAttributeGroups* groups) override;
#endif

 private:
  static void ClearTimestamps(std::string* timestamps, size_t count) {
    if (timestamps != nullptr) std::fill_n(timestamps, count, std::string());
  }

  // In both of these, `read_tree` reads `count` keys from the tree into the
  // result arrays, and `key_at` gives each of those keys. The stored values are
  // then replaced by the application's. ReadEntities() returns the bytes of the
  // columns that it has found.
  uint64_t ReadEntities(const ReadOptions& options, size_t count,
                        const std::function<FamilyKey(size_t)>& key_at,
                        rocksdb::PinnableWideColumns* entities,
                        Status* statuses,
                        const std::function<void()>& read_tree);
  void ReadMany(const ReadOptions& options, size_t count,
                const std::function<FamilyKey(size_t)>& key_at,
                PinnableSlice* values, Status* statuses,
                const std::function<void()>& read_tree);
};

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_DB_GET_METHODS_H_
