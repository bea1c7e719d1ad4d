#include "mapping/ingest/ingestion.h"

#include <rocksdb/file_system.h>

#include <atomic>
#include <deque>

#include "mapping/compat/rocksdb_version.h"
#include "mapping/encoding/location_scan.h"
#include "mapping/tree/table_sizes.h"

namespace kvraid {

namespace {

// Returns a file name for a draft. RocksDB deletes a file with such a name
// whenever deletions are enabled, so a crash leaves none behind for good. Its
// own temporary files have fewer leading zeros, so the names cannot clash.
std::string NewDraftName() {
  static std::atomic<uint64_t> drafts = 0;
  return "0000000" + std::to_string(++drafts) + ".dbtmp";
}

// Gives a draft the properties that the application's collectors gave the
// original table.
class PropertyCopier : public rocksdb::TablePropertiesCollectorFactory {
 public:
  explicit PropertyCopier(rocksdb::UserCollectedProperties properties)
      : properties_(std::move(properties)) {
    std::erase_if(properties_, [](const auto& entry) {
      return entry.first.starts_with("rocksdb.") ||
             entry.first.starts_with("kvraid.");
    });
  }

  const char* Name() const override { return kName; }
  rocksdb::TablePropertiesCollector* CreateTablePropertiesCollector(
      Context /*context*/) override {
    return new Collector(properties_);
  }

 private:
  static constexpr const char* kName = "kvraid.carried";

  class Collector : public rocksdb::TablePropertiesCollector {
   public:
    explicit Collector(const rocksdb::UserCollectedProperties& properties)
        : properties_(properties) {}

    const char* Name() const override { return kName; }
    Status Add(const Slice& /*key*/, const Slice& /*value*/) override {
      return Status::OK();
    }
    Status Finish(rocksdb::UserCollectedProperties* properties) override {
      properties->insert(properties_.begin(), properties_.end());
      return Status::OK();
    }
    rocksdb::UserCollectedProperties GetReadableProperties() const override {
      return {};
    }

   private:
    const rocksdb::UserCollectedProperties& properties_;
  };

  rocksdb::UserCollectedProperties properties_;
};

}  // namespace

Ingestion::~Ingestion() {
  if (drafts_.empty()) return;
  for (const PreparedTransactions::Id id : pending_)
    mapping_.tree().prepared().Remove(id);
  for (const std::string& draft : drafts_)
    mapping_.files().DeleteFile(draft, {}, nullptr).PermitUncheckedError();
  EnableFileDeletions(tree_).PermitUncheckedError();
  // The values were admitted like writes, but no flush will follow. So give
  // back the room that was set aside for one.
  mapping_.OnFlushed();
}

Status Ingestion::Run(std::vector<rocksdb::IngestExternalFileArg> args) {
  std::vector<uint32_t> families;
  std::vector<std::string> moved;
  for (rocksdb::IngestExternalFileArg& arg : args) {
    families.push_back(arg.column_family->GetID());
    if (mapping_.values().packer() == nullptr || DescribesItsFiles(arg))
      continue;
    for (std::string& path : arg.external_files) {
      const std::string given = path;
      KVRAID_RETURN_IF_ERROR(Separate(arg, &path));
      if (path != given && arg.options.move_files) moved.push_back(given);
    }
  }
  KVRAID_RETURN_IF_ERROR(mapping_.tree().RunBulkChange(
      families, [&] { return tree_.IngestExternalFiles(args); }));
  for (const std::string& path : moved)
    mapping_.files().DeleteFile(path, {}, nullptr).PermitUncheckedError();
  return Status::OK();
}

Status Ingestion::Separate(const rocksdb::IngestExternalFileArg& arg,
                           std::string* path) {
  const rocksdb::Options options = tree_.GetOptions(arg.column_family);
  rocksdb::SstFileReader table(options);
  KVRAID_RETURN_IF_ERROR(table.Open(*path));
  // With `ingest_behind` the entries are older than all others, but a repair
  // would take their new records for the latest. A table that was made for
  // another column family is left for RocksDB to refuse.
  const uint64_t made_for = table.GetTableProperties()->column_family_id;
  if (arg.options.ingest_behind ||
      (made_for != arg.column_family->GetID() &&
       made_for != rocksdb::TablePropertiesCollectorFactory::Context::
                       kUnknownColumnFamily) ||
      !IsWorthWritingAgain(table))
    return Status::OK();

  if (drafts_.empty()) KVRAID_RETURN_IF_ERROR(tree_.DisableFileDeletions());
  *path = drafts_.emplace_back(mapping_.database() + "/" + NewDraftName());
  rocksdb::Options writing = options;
  writing.table_properties_collector_factories = {
      std::make_shared<PropertyCopier>(
          table.GetTableProperties()->user_collected_properties)};
  AddSizeCollector(&writing);
  rocksdb::SstFileWriter draft({}, writing, arg.column_family);
  KVRAID_RETURN_IF_ERROR(draft.Open(*path));
  const std::unique_ptr<rocksdb::Iterator> entries(
      table.NewIterator(ScanOptions()));
  for (entries->SeekToFirst(); entries->Valid();)
    KVRAID_RETURN_IF_ERROR(Copy(*entries, arg.column_family->GetID(), draft));
  KVRAID_RETURN_IF_ERROR(entries->status());
  return draft.Finish();
}

bool Ingestion::IsWorthWritingAgain(rocksdb::SstFileReader& table) {
  const std::shared_ptr<const rocksdb::TableProperties> properties =
      table.GetTableProperties();
  if (properties->num_deletions + properties->num_range_deletions +
              properties->num_merge_operands >
          0 ||
      !properties->user_collected_properties.contains(
          "rocksdb.external_sst_file.version"))
    return false;
  bool has_large = false;
  uint64_t count = 0;
  const std::unique_ptr<rocksdb::Iterator> entries(
      table.NewIterator(ScanOptions()));
  for (entries->SeekToFirst(); entries->Valid(); entries->Next(), ++count) {
    const rocksdb::WideColumns& columns = entries->columns();
    const std::string_view value = entries->value().ToStringView();
    if (columns.size() != 1 || !columns[0].name().empty() ||
        !CheckSizes(entries->key().ToStringView(), value).ok())
      return false;
    has_large |= mapping_.values().ShouldSeparate(value);
  }
  return has_large && count == properties->num_entries;
}

Status Ingestion::Copy(rocksdb::Iterator& entries, uint32_t family,
                       rocksdb::SstFileWriter& draft) {
  constexpr size_t kBytes = 1 << 20;
  std::deque<std::string> texts;
  std::vector<Edit> edits;
  for (size_t bytes = 0; bytes < kBytes && entries.Valid(); entries.Next()) {
    const std::string& key = texts.emplace_back(entries.key().ToString());
    const std::string& value = texts.emplace_back(entries.value().ToString());
    edits.push_back({Edit::Kind::kPut, family, key, value});
    bytes += key.size() + value.size();
  }
  KVRAID_RETURN_IF_ERROR(mapping_.writer().Prepare(
      {}, edits, "", [] { return Status::OK(); }, &pending_.emplace_back()));
  for (const Edit& edit : edits) {
    char location[StoredValue::kMaxLocationSize];
    KVRAID_RETURN_IF_ERROR(draft.Put(
        edit.key, edit.location
                      ? StoredValue::EncodeLocation(*edit.location, location)
                      : edit.value));
  }
  return Status::OK();
}

}  // namespace kvraid
