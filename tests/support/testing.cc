#include "tests/support/testing.h"

#include <algorithm>
#include <bit>
#include <cstdlib>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <iostream>
#include <sstream>

#include "devices/batch.h"

namespace kvraid::testing {

::testing::AssertionResult IsOk(const Status& status) {
  if (status.ok()) return ::testing::AssertionSuccess();
  return ::testing::AssertionFailure() << status.ToString();
}

::testing::AssertionResult FailsWith(const Status& status,
                                     std::string_view part) {
  if (status.ok()) return ::testing::AssertionFailure() << "it succeeded";
  return Contains(status.ToString(), part);
}

::testing::AssertionResult Contains(std::string_view text,
                                    std::string_view part) {
  if (text.find(part) != std::string_view::npos) {
    return ::testing::AssertionSuccess();
  }
  return ::testing::AssertionFailure() << "no '" << part << "' in: " << text;
}

uint64_t NumberFromEnvironment(const char* name, uint64_t otherwise) {
  const char* text = std::getenv(name);
  return text != nullptr ? std::stoull(text) : otherwise;
}

uint64_t TestSeed() {
  const uint64_t seed = NumberFromEnvironment("KVRAID_TEST_SEED", 1);
  std::cout << "KVRAID_TEST_SEED=" << seed << std::endl;
  return seed;
}

uint64_t Random::Next() {  // SplitMix64.
  uint64_t mixed = state_ += 0x9e3779b97f4a7c15;
  mixed = (mixed ^ (mixed >> 30)) * 0xbf58476d1ce4e5b9;
  mixed = (mixed ^ (mixed >> 27)) * 0x94d049bb133111eb;
  return mixed ^ (mixed >> 31);
}

std::string Random::Bytes(size_t size) {
  std::string bytes(size + sizeof(uint64_t), '\0');
  for (size_t i = 0; i < size; i += sizeof(uint64_t)) {
    const uint64_t word = Next();
    std::memcpy(&bytes[i], &word, sizeof word);
  }
  bytes.resize(size);
  return bytes;
}

std::vector<std::vector<int>> Subsets(int count, int size) {
  std::vector<std::vector<int>> subsets;
  for (uint32_t mask = 0; mask < 1U << count; ++mask) {
    if (std::popcount(mask) != size) continue;
    std::vector<int>& subset = subsets.emplace_back();
    for (int i = 0; i < count; ++i) {
      if ((mask >> i & 1) != 0) subset.push_back(i);
    }
  }
  return subsets;
}

TempDirectory::TempDirectory()
    : path_(std::filesystem::canonical(std::filesystem::temp_directory_path()) /
            "kvraid-test-XXXXXX") {
  if (mkdtemp(path_.data()) == nullptr) {
    throw std::runtime_error("cannot make " + path_);
  }
}

TempDirectory::~TempDirectory() {
  std::error_code ignored;
  std::filesystem::remove_all(path_, ignored);
}

std::string TempDirectory::operator/(std::string_view name) const {
  return path_ + "/" + std::string(name);
}

std::string ReadFile(const std::string& path) {
  std::ostringstream bytes;
  bytes << std::ifstream(path, std::ios::binary).rdbuf();
  return std::move(bytes).str();
}

void WriteFile(const std::string& path, std::string_view bytes) {
  EXPECT_TRUE(std::ofstream(path, std::ios::binary) << bytes) << path;
}

void PatchFile(const std::string& path, uint64_t offset,
               std::string_view bytes) {
  std::fstream file(path, std::ios::binary | std::ios::in | std::ios::out);
  EXPECT_TRUE(file.seekp(offset) << bytes) << path;
}

Status Store(const std::shared_ptr<Device>& device, std::string key,
             std::string_view value, bool durable) {
  Batch batch;
  batch.Store(device, std::move(key), Buffer::CopyOf(value), durable);
  return batch.Run();
}

Status Retrieve(const std::shared_ptr<Device>& device, std::string key,
                std::string* value, uint32_t offset, uint32_t length) {
  Batch batch;
  const Command& read = batch.Retrieve(device, std::move(key), offset, length);
  Status status = batch.Run();
  *value = read.result.view();
  return status;
}

Status Delete(const std::shared_ptr<Device>& device, std::string key) {
  Batch batch;
  batch.Delete(device, std::move(key));
  return batch.Run();
}

Status Flush(const std::shared_ptr<Device>& device) {
  Batch batch;
  batch.Flush(device);
  return batch.Run();
}

std::vector<std::string> SortedKeys(Device& device) {
  std::vector<std::string> keys;
  EXPECT_OK(device.List([&](std::string_view key) { keys.emplace_back(key); }));
  std::ranges::sort(keys);
  return keys;
}

}  // namespace kvraid::testing
