#include "plugin/db/property_methods.h"

#include <algorithm>

#include "mapping/tree/table_sizes.h"
#include "plugin/db/properties.h"

namespace kvraid {
namespace {

// Returns `bytes` of the tree plus the separated values that they stand for.
uint64_t Scaled(uint64_t bytes, double separated_ratio) {
  return bytes +
         static_cast<uint64_t>(static_cast<double>(bytes) * separated_ratio);
}

// Returns the bytes of separated values for each byte that the column family
// has given the tree since it was opened.
double RatioInMemtables(Mapping& mapping, rocksdb::ColumnFamilyHandle* handle) {
  const auto family = mapping.tree().families().FindReadable(handle->GetID());
  if (!family || family->written->in_tree == 0) return 0;
  return static_cast<double>(family->written->separated) /
         static_cast<double>(family->written->in_tree);
}

// Whether the property is a size that has to include the separated values.
bool CountsData(const Slice& name) {
  using Properties = rocksdb::DB::Properties;
  return name == Properties::kEstimateLiveDataSize ||
         name == Properties::kLiveSstFilesSize ||
         name == Properties::kTotalSstFilesSize;
}

}  // namespace

Status PropertyMethods::VerifyChecksum(const ReadOptions& options) {
  KVRAID_RETURN_IF_ERROR(mapping_->owner().Check());
  KVRAID_RETURN_IF_ERROR(db_->VerifyChecksum(options));
  return mapping_->reader().VerifyValues();
}

Status PropertyMethods::GetApproximateSizes(
    const rocksdb::SizeApproximationOptions& options,
    ColumnFamilyHandle* family, const rocksdb::Range* ranges, int count,
    uint64_t* sizes) {
  KVRAID_RETURN_IF_ERROR(
      db_->GetApproximateSizes(options, family, ranges, count, sizes));
  for (int i = 0; i < count; ++i) {
    uint64_t entries = 0;
    uint64_t in_memory = 0;
    if (options.include_memtables) {
      db_->GetApproximateMemTableStats(family, ranges[i], &entries, &in_memory);
      in_memory = std::min(in_memory, sizes[i]);
    }
    const uint64_t in_files = sizes[i] - in_memory;
    sizes[i] = in_files +
               (options.include_files
                    ? SeparatedBytesIn(*db_, family, ranges[i], in_files)
                    : 0) +
               Scaled(in_memory, RatioInMemtables(*mapping_, family));
  }
  return Status::OK();
}

void PropertyMethods::GetApproximateMemTableStats(ColumnFamilyHandle* family,
                                                  const rocksdb::Range& range,
                                                  uint64_t* count,
                                                  uint64_t* size) {
  db_->GetApproximateMemTableStats(family, range, count, size);
  *size = Scaled(*size, RatioInMemtables(*mapping_, family));
}

bool PropertyMethods::GetProperty(ColumnFamilyHandle* family, const Slice& name,
                                  std::string* value) {
  if (name == kStatsProperty) {
    value->clear();
    for (const auto& [property, number] : ArrayProperties(*mapping_)) {
      *value += property + ": " + std::to_string(number) + "\n";
    }
    return !value->empty();
  }
  if (!name.starts_with(kPropertyPrefix) && !CountsData(name)) {
    return db_->GetProperty(family, name, value);
  }
  uint64_t number = 0;
  if (!GetIntProperty(family, name, &number)) return false;
  *value = std::to_string(number);
  return true;
}

bool PropertyMethods::GetMapProperty(
    ColumnFamilyHandle* family, const Slice& name,
    std::map<std::string, std::string>* value) {
  if (name != kStatsProperty) return db_->GetMapProperty(family, name, value);
  value->clear();
  for (const auto& [property, number] : ArrayProperties(*mapping_)) {
    (*value)[property] = std::to_string(number);
  }
  return !value->empty();
}

bool PropertyMethods::GetIntProperty(ColumnFamilyHandle* family,
                                     const Slice& name, uint64_t* value) {
  if (name.starts_with(kPropertyPrefix)) {
    const auto found = ArrayProperties(*mapping_).extract(name.ToString());
    if (found) *value = found.mapped();
    return !found.empty();
  }
  if (!db_->GetIntProperty(family, name, value)) return false;
  if (CountsData(name)) *value = Scaled(*value, SeparatedRatio(*db_, family));
  return true;
}

bool PropertyMethods::GetAggregatedIntProperty(const Slice& name,
                                               uint64_t* value) {
  if (name.starts_with(kPropertyPrefix)) return GetIntProperty(name, value);
  if (!CountsData(name)) return db_->GetAggregatedIntProperty(name, value);
  *value = 0;
  for (const auto& family : mapping_->tree().families().All()) {
    uint64_t bytes = 0;
    if (!GetIntProperty(family->handle.get(), name, &bytes)) return false;
    *value += bytes;
  }
  return true;
}

}  // namespace kvraid
