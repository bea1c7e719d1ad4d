#include "mapping/callbacks/properties_collectors.h"

#include <rocksdb/options.h>
#include <rocksdb/table_properties.h>

#include <utility>

#include "mapping/callbacks/callback_wrapper.h"
#include "mapping/callbacks/merged_values.h"

namespace kvraid {
namespace {

// Wraps the application's collector for one table, and owns it.
class WrappedCollector : public rocksdb::TablePropertiesCollector {
 public:
  WrappedCollector(TablePropertiesCollector* user, uint32_t family,
                   Values& values)
      : user_(user), family_(family), values_(values) {}

  const char* Name() const override { return user_->Name(); }

  Status AddUserKey(const Slice& key, const Slice& stored,
                    rocksdb::EntryType type, rocksdb::SequenceNumber sequence,
                    uint64_t file_size) override {
    const MergedValues::OutsideJobScope outside_job;
    const bool has_value =
        type == rocksdb::kEntryPut || type == rocksdb::kEntryMerge;
    if (!has_value || !IsEncoded(stored.ToStringView()))
      return user_->AddUserKey(key, stored, type, sequence, file_size);
    // If the entry is superseded elsewhere in the tree, its record may have
    // been collected.
    rocksdb::PinnableSlice value;
    return values_.Resolve({family_, key.ToStringView()}, stored.ToStringView(),
                           &value)
                   .ok()
               ? user_->AddUserKey(key, value, type, sequence, file_size)
               : user_->AddUserKey(key, {}, rocksdb::kEntryOther, sequence,
                                   file_size);
  }

  void BlockAdd(uint64_t raw, uint64_t fast, uint64_t slow) override {
    user_->BlockAdd(raw, fast, slow);
  }
  Status Finish(rocksdb::UserCollectedProperties* properties) override {
    return user_->Finish(properties);
  }
  rocksdb::UserCollectedProperties GetReadableProperties() const override {
    return user_->GetReadableProperties();
  }
  bool NeedCompact() const override { return user_->NeedCompact(); }

 private:
  const std::unique_ptr<TablePropertiesCollector> user_;
  const uint32_t family_;
  Values& values_;
};

class WrappedCollectorFactory
    : public CallbackWrapper<rocksdb::TablePropertiesCollectorFactory> {
 public:
  WrappedCollectorFactory(std::shared_ptr<TablePropertiesCollectorFactory> user,
                          Values& values)
      : CallbackWrapper(*user), user_(std::move(user)), values_(values) {}

  std::shared_ptr<TablePropertiesCollectorFactory> user() const {
    return user_;
  }

  std::string ToString() const override { return user_->ToString(); }
  rocksdb::TablePropertiesCollector* CreateTablePropertiesCollector(
      Context context) override {
    rocksdb::TablePropertiesCollector* collector =
        user_->CreateTablePropertiesCollector(context);
    return collector != nullptr
               ? new WrappedCollector(collector, context.column_family_id,
                                      values_)
               : nullptr;
  }

 private:
  const std::shared_ptr<TablePropertiesCollectorFactory> user_;
  Values& values_;
};

// Whether this is one of RocksDB's own collectors that look at no plain value,
// so that none need be read for it.
bool IgnoresValues(std::string_view collector) {
  return collector == "CompactOnDeletionCollector" ||
         collector == "CompactForTieringCollector";
}

}  // namespace

void WrapCollectors(Values& values, rocksdb::ColumnFamilyOptions* options) {
  for (auto& factory : options->table_properties_collector_factories) {
    if (!IgnoresValues(factory->Name()))
      factory = std::make_shared<WrappedCollectorFactory>(factory, values);
  }
}

void UnwrapCollectors(rocksdb::ColumnFamilyOptions* options) {
  for (auto& factory : options->table_properties_collector_factories) {
    if (const auto* wrapped =
            FindCallbackWrapper<WrappedCollectorFactory>(factory.get()))
      factory = wrapped->user();
  }
}

}  // namespace kvraid
