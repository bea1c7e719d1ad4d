// Writes or checks a database of compressed values whose contents never change,
// with nothing but the public interface.
//
//   known_texts write|check PATH
//
// Writing ends as a crash does. The arrays named texts-* in stored/ were
// written by it. Each family has a dictionary, and values that need none.

#include <kvraid/kvraid.h>

#include <cstdio>
#include <cstdlib>
#include <map>
#include <random>
#include <string>
#include <vector>

namespace {

using rocksdb::Status;

void Must(const Status& status) {
  if (status.ok()) return;
  std::fprintf(stderr, "%s\n", status.ToString().c_str());
  std::_Exit(1);
}

std::string Letters(unsigned seed, size_t size) {
  std::minstd_rand random(seed);
  std::string letters(size, ' ');
  for (char& letter : letters) letter = static_cast<char>('a' + random() % 26);
  return letters;
}

// In the order of their keys, the first make up the MiB that comes before a
// dictionary, the next gain from one, and the last is too large for one.
std::map<std::string, std::string> Contents() {
  const std::string shared = Letters(1, 1000);
  std::map<std::string, std::string> contents;
  for (unsigned i = 100; i <= 160; ++i) {
    const size_t size = i < 140 ? 30'000 : i < 160 ? 3000 : 50'000;
    std::string& value = contents[std::to_string(i)] = Letters(i, 400);
    while (value.size() < size) value += shared;
  }
  return contents;
}

}  // namespace

int main(int argc, char** argv) {
  Must(argc == 3 ? Status::OK() : Status::InvalidArgument("write|check PATH"));
  const bool write = std::string(argv[1]) == "write";
  rocksdb::Options options;
  options.create_if_missing = options.create_missing_column_families = write;
  std::vector<rocksdb::ColumnFamilyDescriptor> descriptors;
  for (const auto& [name, compression] :
       {std::pair("default", rocksdb::kZSTD),
        std::pair("lz4", rocksdb::kLZ4Compression),
        std::pair("snappy", rocksdb::kSnappyCompression)}) {
    options.compression = compression;
    descriptors.emplace_back(name, options);
  }

  rocksdb::DB* db = nullptr;
  std::vector<rocksdb::ColumnFamilyHandle*> families;
  Must(kvraid::Open(options, argv[2], descriptors, &families, &db));
  for (rocksdb::ColumnFamilyHandle* family : families) {
    for (const auto& [key, value] : Contents()) {
      std::string found;
      Must(write ? db->Put({}, family, key, value)
                 : db->Get({}, family, key, &found));
      if (!write && found != value) Must(Status::Corruption(key, "is wrong"));
      // The later ones are only in the WAL.
      if (write && key == "150") Must(db->Flush({}, family));
    }
  }
  if (write) {
    Must(db->SyncWAL());
    std::_Exit(0);
  }
  for (rocksdb::ColumnFamilyHandle* family : families) {
    Must(db->DestroyColumnFamilyHandle(family));
  }
  delete db;
  return 0;
}
