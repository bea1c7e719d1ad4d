#include "mapping/tree/table_sizes.h"

#include <rocksdb/comparator.h>
#include <rocksdb/db.h>
#include <rocksdb/table_properties.h>

#include <algorithm>
#include <optional>

#include "kvraid/settings/text.h"
#include "mapping/encoding/stored_value.h"

namespace kvraid {
namespace {

constexpr const char* kName = "kvraid.separated-bytes";

constexpr const char* kSpansName = "kvraid.spans";

// A run of a table's entries. The first span has only one entry, and so gives
// the table's first key.
struct Span {
  std::string last_key;

  uint64_t separated = 0;
};

class SizeCollector : public rocksdb::TablePropertiesCollector {
 public:
  const char* Name() const override { return kName; }

  Status AddUserKey(const Slice& key, const Slice& value,
                    rocksdb::EntryType type,
                    rocksdb::SequenceNumber /*sequence*/,
                    uint64_t /*file_size*/) override {
    // Range deletions come last, and out of order.
    if (type == rocksdb::kEntryRangeDeletion) return Status::OK();
    const uint64_t separated =
        type == rocksdb::kEntryPut
            ? StoredValue::Decode(value.ToStringView()).location.size
            : 0;
    bytes_ += separated;
    open_.separated += separated;
    open_size_ += key.size() + value.size() + separated;
    open_.last_key.assign(key.data(), key.size());
    if (open_size_ >= span_size_ || spans_.empty()) EndSpan();
    return Status::OK();
  }

  Status Finish(rocksdb::UserCollectedProperties* properties) override {
    properties->merge(GetReadableProperties());
    if (bytes_ == 0) return Status::OK();
    std::string& encoded = (*properties)[kSpansName];
    if (open_size_ > 0) EndSpan();
    for (const Span& span : spans_) {
      PutString(&encoded, span.last_key);

      PutVarint(&encoded, span.separated);
    }
    return Status::OK();
  }

  rocksdb::UserCollectedProperties GetReadableProperties() const override {
    return {{kName, std::to_string(bytes_)}};
  }

 private:
  static constexpr size_t kMostSpans = 257;
  static constexpr size_t kFewestSpans = 9;
  static constexpr size_t kBytesOfKeys = 64 << 10;

  void EndSpan() {
    longest_key_ = std::max(longest_key_, open_.last_key.size());
    spans_.push_back(std::exchange(open_, {}));
    open_size_ = 0;
    const size_t count = spans_.size();
    if (count % 2 == 0 || count < kFewestSpans ||
        (count < kMostSpans && count * longest_key_ < kBytesOfKeys))
      return;
    // There are too many spans, or their keys take too much room. All but the
    // first are joined in pairs, and later spans are twice as large.
    for (size_t i = 1; i <= count / 2; ++i)
      spans_[i] = Span{spans_[2 * i].last_key,
                       spans_[2 * i - 1].separated + spans_[2 * i].separated};
    spans_.resize(count / 2 + 1);
    span_size_ *= 2;
  }

  uint64_t bytes_ = 0;
  uint64_t span_size_ = 128 << 10;
  std::vector<Span> spans_;
  Span open_;
  uint64_t open_size_ = 0;
  size_t longest_key_ = 0;  // Of the keys that have ended a span.
};

// Returns the separated bytes that the encoded `spans` have within `range`. A
// span that is partly in the range counts half.
uint64_t SeparatedIn(std::string_view spans, const rocksdb::Comparator& order,
                     const rocksdb::Range& range) {
  uint64_t bytes = 0;
  std::optional<Slice> first;  // No key of the current span is before this one.
  for (Decoder in(spans); in.ok() && !in.empty();) {
    const Slice last = in.String();
    const uint64_t separated = in.Varint();
    const Slice from = std::exchange(first, last).value_or(last);
    if (order.Compare(from, range.limit) >= 0) break;
    if (order.Compare(last, range.start) < 0) continue;
    const bool whole = order.Compare(from, range.start) >= 0 &&
                       order.Compare(last, range.limit) < 0;
    bytes += whole ? separated : separated / 2;
  }
  return bytes;
}

uint64_t SeparatedBytesOf(const rocksdb::TableProperties& table) {
  const auto noted = table.user_collected_properties.find(kName);
  uint64_t bytes = 0;
  return noted != table.user_collected_properties.end() &&
                 ParseNumber(noted->second, &bytes).ok()
             ? bytes
             : 0;
}

double RatioOf(const rocksdb::TablePropertiesCollection& tables) {
  constexpr uint64_t kFooterAndProperties = 1000;
  uint64_t separated = 0;
  uint64_t own = 0;
  for (const auto& [name, table] : tables) {
    const auto spans = table->user_collected_properties.find(kSpansName);
    own +=
        table->data_size + table->index_size + table->filter_size +
        kFooterAndProperties +
        (spans != table->user_collected_properties.end() ? spans->second.size()
                                                         : 0);
    separated += SeparatedBytesOf(*table);
  }
  return own == 0 ? 0
                  : static_cast<double>(separated) / static_cast<double>(own);
}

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
  options->table_properties_collector_factories.push_back(
      std::make_shared<SizeCollectorFactory>());
}

void RemoveSizeCollector(rocksdb::ColumnFamilyOptions* options) {
  std::erase_if(options->table_properties_collector_factories,
                [](const auto& factory) {
                  return std::string_view(factory->Name()) == kName;
                });
}

double SeparatedRatio(rocksdb::DB& tree, rocksdb::ColumnFamilyHandle* family) {
  rocksdb::TablePropertiesCollection tables;
  // What it found still gives an estimate.
  tree.GetPropertiesOfAllTables(family, &tables).PermitUncheckedError();
  return RatioOf(tables);
}

uint64_t SeparatedBytesIn(rocksdb::DB& tree,
                          rocksdb::ColumnFamilyHandle* family,
                          const rocksdb::Range& range, uint64_t own_bytes) {
  rocksdb::TablePropertiesCollection tables;
  // What it found still gives an estimate.
  tree.GetPropertiesOfTablesInRange(family, &range, 1, &tables)
      .PermitUncheckedError();
  uint64_t bytes = 0;
  for (const auto& [name, table] : tables) {
    const auto spans = table->user_collected_properties.find(kSpansName);
    if (spans != table->user_collected_properties.end()) {
      bytes += SeparatedIn(spans->second, *family->GetComparator(), range);
    } else if (SeparatedBytesOf(*table) > 0) {
      // A table written by KVRAID's first release has a total, but no spans.
      return static_cast<uint64_t>(static_cast<double>(own_bytes) *
                                   RatioOf(tables));
    }
  }
  return bytes;
}

}  // namespace kvraid
