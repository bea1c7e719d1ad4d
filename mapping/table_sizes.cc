#include "mapping/table_sizes.h"

#include <rocksdb/db.h>
#include <rocksdb/table_properties.h>

#include "kvraid/settings_text.h"
#include "mapping/stored_value.h"

namespace kvraid {
namespace {

constexpr const char* kName = "kvraid.separated-bytes";

class SizeCollector : public rocksdb::TablePropertiesCollector {
 public:
  const char* Name() const override { return kName; }

  Status AddUserKey(const Slice& /*key*/, const Slice& value,
                    rocksdb::EntryType type,
                    rocksdb::SequenceNumber /*sequence*/,
                    uint64_t /*file_size*/) override {
    if (type == rocksdb::kEntryPut) {
      bytes_ += StoredValue::Decode(value.ToStringView()).location.size;
    }
    return Status::OK();
  }

  Status Finish(rocksdb::UserCollectedProperties* properties) override {
    properties->merge(GetReadableProperties());
    return Status::OK();
  }

  rocksdb::UserCollectedProperties GetReadableProperties() const override {
    return {{kName, std::to_string(bytes_)}};
  }

 private:
  uint64_t bytes_ = 0;
};

class SizeCollectorFactory : public rocksdb::TablePropertiesCollectorFactory {
 public:
  const char* Name() const override { return kName; }
  rocksdb::TablePropertiesCollector* CreateTablePropertiesCollector(
      Context /*context*/) override {
    return new SizeCollector;
  }
};

}  // namespace

void AddSizeCollector(rocksdb::ColumnFamilyOptions* options) {
  RemoveSizeCollector(options);
  options->table_properties_collector_factories.push_back(
      std::make_shared<SizeCollectorFactory>());
}

void RemoveSizeCollector(rocksdb::ColumnFamilyOptions* options) {
  std::erase_if(options->table_properties_collector_factories,
                [](const auto& factory) {
                  return std::string_view(factory->Name()) == kName;
                });
}

double SeparatedRatio(rocksdb::DB& tree, rocksdb::ColumnFamilyHandle* family,
                      const rocksdb::Range* range) {
  rocksdb::TablePropertiesCollection tables;
  (range != nullptr
       ? tree.GetPropertiesOfTablesInRange(family, range, 1, &tables)
       : tree.GetPropertiesOfAllTables(family, &tables))
      .PermitUncheckedError();  // What it found still gives an estimate.
  constexpr uint64_t kFooterAndProperties = 1000;
  uint64_t separated = 0;
  uint64_t own = 0;
  for (const auto& [name, table] : tables) {
    own += table->data_size + table->index_size + table->filter_size +
           kFooterAndProperties;
    const auto property = table->user_collected_properties.find(kName);
    uint64_t bytes = 0;
    if (property != table->user_collected_properties.end() &&
        ParseNumber(property->second, &bytes).ok()) {
      separated += bytes;
    }
  }
  return own == 0 ? 0
                  : static_cast<double>(separated) / static_cast<double>(own);
}

}  // namespace kvraid
