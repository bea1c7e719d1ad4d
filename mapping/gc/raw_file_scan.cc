#include "mapping/gc/raw_file_scan.h"

#include <rocksdb/comparator.h>
#include <rocksdb/sst_file_reader.h>

#include <set>
#include <unordered_map>

#include "devices/base/progress.h"
#include "kvraid/settings/text.h"
#include "mapping/directory/database_directory.h"
#include "mapping/encoding/edits.h"
#include "mapping/encoding/location_scan.h"
#include "mapping/gc/rocksdb_logs.h"
#include "mapping/gc/wal_replay.h"

namespace kvraid {
namespace {

// Lets RocksDB read a table whose order is not known. While the table is opened
// all keys are equal, which makes its range deletions empty. Afterwards each
// key is greater than any other, so an iterator that only goes forward hides
// nothing.
class BlindComparator : public rocksdb::Comparator {
 public:
  void BeginScan() { scanning_ = true; }

  const char* Name() const override { return "kvraid-blind"; }
  int Compare(const Slice& /*key*/, const Slice& /*other*/) const override {
    return scanning_ ? 1 : 0;
  }
  void FindShortestSeparator(std::string* /*start*/,
                             const Slice& /*limit*/) const override {}
  void FindShortSuccessor(std::string* /*key*/) const override {}

 private:
  bool scanning_ = false;
};

std::string PathOf(std::string_view name) {
  return ChildOf(DirectoryImage::kPath, name);
}

Status CountTable(const std::string& name, rocksdb::Options options,
                  LivenessScan& scan) {
  BlindComparator comparator;
  options.comparator = &comparator;
  rocksdb::SstFileReader table(options);
  KVRAID_RETURN_IF_ERROR(table.Open(PathOf(name)));
  comparator.BeginScan();
  const std::unique_ptr<rocksdb::Iterator> entries(
      table.NewIterator(ScanOptions()));
  return ScanLocations(
      *entries, [&](const Location& location) { return scan.Count(location); });
}

Status CountTables(const DirectoryImage& image, const rocksdb::Options& options,
                   LivenessScan& scan) {
  std::string manifest;
  std::set<uint64_t> numbers;
  KVRAID_RETURN_IF_ERROR(image.ReadWhole(image.manifest(), &manifest));
  KVRAID_RETURN_IF_ERROR(ListLiveTables(manifest, &numbers));
  std::map<uint64_t, std::string> tables;
  for (const auto& [name, entry] : image.files()) {
    uint64_t number = 0;
    if (name.ends_with(".sst") &&
        ParseNumber(name.substr(0, name.find('.')), &number).ok())
      tables[number] = name;
  }
  for (const uint64_t number : numbers) {
    if (!tables.contains(number))
      return Status::Corruption("its table " + std::to_string(number) +
                                " is missing");
    KVRAID_RETURN_IF_ERROR(CountTable(tables[number], options, scan));
  }
  return Status::OK();
}

Status CountWals(rocksdb::FileSystem& files, LivenessScan& scan) {
  std::unordered_map<std::string, Location> latest;  // By family and key.
  const auto apply = [&](std::span<const Edit> edits) {
    for (const Edit& edit : edits) {
      if (edit.kind != Edit::Kind::kPut && edit.kind != Edit::Kind::kDelete)
        continue;
      std::string key;
      PutVarint(&key, edit.family);
      latest.erase(key.append(edit.key));
      if (edit.location) latest[key] = *edit.location;
    }
    return scan.GoesOn() ? Status::OK() : Stopped();
  };
  PreparedTransactions prepared;
  KVRAID_RETURN_IF_ERROR(
      ReplayWals(files, DirectoryImage::kPath, apply, &prepared));
  for (const auto& [key, location] : latest) scan.Count(location);
  for (const Location& location : prepared.Locations()) scan.Count(location);
  return Status::OK();
}

}  // namespace

Status CountEveryLocation(const DirectoryImage& image,
                          const rocksdb::Options& options, LivenessScan& scan) {
  scan.MarkApproximate();
  KVRAID_RETURN_IF_ERROR(CountTables(image, options, scan));
  return CountWals(*options.env->GetFileSystem(), scan);
}

}  // namespace kvraid
