// Writes or checks a database whose contents never change, with nothing but the
// public interface.
//
//   known_database write|check PATH
//
// Writing ends as a crash does. The arrays in stored/ were written by it.

#include <kvraid/kvraid.h>

#include <cstdio>
#include <cstdlib>
#include <map>
#include <memory>
#include <string>
#include <vector>

namespace {

using rocksdb::Status;
using Contents = std::map<std::string, std::string>;

void Must(const Status& status) {
  if (status.ok()) return;
  std::fprintf(stderr, "%s\n", status.ToString().c_str());
  std::_Exit(1);
}

std::string Value(const std::string& key, size_t size) {
  std::string value;
  for (int i = 0; value.size() < size; ++i) {
    value += key + "-" + std::to_string(i / 4096) + ",";
  }
  value.resize(size);
  return value;
}

// Inline, packed, split and huge values, and one that looks like a location.
Contents Early(size_t family) {
  Contents contents = {{"magic", "\xf5\x4b\x52\x9c\xe1\x01"}};
  for (const size_t size : {0, 20, 300, 3000, 40'000, 200'000, 3'000'000}) {
    for (size_t copy = 0; copy < (size < 10'000 ? 30 : 1); ++copy) {
      const std::string key = std::to_string(size) + "." + std::to_string(copy);
      contents[key] = Value(key + "/" + std::to_string(family), size);
    }
  }
  return contents;
}

// Only in the WAL, with the deletion of "3000.1".
Contents Late() {
  return {{"3000.0", Value("over", 2500)}, {"last", Value("last", 900)}};
}

void Write(rocksdb::DB& db, rocksdb::ColumnFamilyHandle* family) {
  for (const auto& [key, value] : Early(family->GetID())) {
    Must(db.Put({}, family, key, Value("garbage", value.size() / 3)));
    Must(db.Put({}, family, key, value));
  }
  Must(db.Flush({}, family));
  for (const auto& [key, value] : Late()) Must(db.Put({}, family, key, value));
  Must(db.Delete({}, family, "3000.1"));
  Must(db.SyncWAL());
}

void Check(rocksdb::DB& db, rocksdb::ColumnFamilyHandle* family) {
  Contents expected = Late();
  expected.merge(Early(family->GetID()));
  expected.erase("3000.1");
  Contents found;
  const std::unique_ptr<rocksdb::Iterator> entries(db.NewIterator({}, family));
  for (entries->SeekToFirst(); entries->Valid(); entries->Next()) {
    found[entries->key().ToString()] = entries->value().ToString();
  }
  Must(entries->status());
  Must(found == expected ? Status::OK() : Status::Corruption("wrong contents"));
}

}  // namespace

int main(int argc, char** argv) {
  Must(argc == 3 ? Status::OK() : Status::InvalidArgument("write|check PATH"));
  const bool write = std::string(argv[1]) == "write";
  rocksdb::Options plain;
  plain.create_if_missing = plain.create_missing_column_families = write;
  plain.compression = rocksdb::kNoCompression;
  rocksdb::Options snappy = plain;
  snappy.compression = rocksdb::kSnappyCompression;

  rocksdb::DB* db = nullptr;
  std::vector<rocksdb::ColumnFamilyHandle*> families;
  Must(kvraid::Open(plain, argv[2], {{"default", plain}, {"snappy", snappy}},
                    &families, &db));
  for (rocksdb::ColumnFamilyHandle* family : families) {
    (write ? Write : Check)(*db, family);
  }
  if (write) std::_Exit(0);
  for (rocksdb::ColumnFamilyHandle* family : families) {
    Must(db->DestroyColumnFamilyHandle(family));
  }
  delete db;
  return 0;
}
