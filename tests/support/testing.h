// What every test uses.

#ifndef KVRAID_TESTS_SUPPORT_TESTING_H_
#define KVRAID_TESTS_SUPPORT_TESTING_H_

#include <gtest/gtest.h>

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "devices/device.h"

#define ASSERT_OK(status) ASSERT_TRUE(::kvraid::testing::IsOk(status))
#define EXPECT_OK(status) EXPECT_TRUE(::kvraid::testing::IsOk(status))

namespace kvraid::testing {

::testing::AssertionResult IsOk(const Status& status);
// An error whose text has `part` in it.
::testing::AssertionResult FailsWith(const Status& status,
                                     std::string_view part);
::testing::AssertionResult Contains(std::string_view text,
                                    std::string_view part);

// The number in the environment variable `name`, or `otherwise`.
uint64_t NumberFromEnvironment(const char* name, uint64_t otherwise);

// KVRAID_TEST_SEED if it is set, else a fixed seed. Prints it.
uint64_t TestSeed();

class Random {
 public:
  explicit Random(uint64_t seed) : state_(seed) {}

  uint64_t Next();
  uint64_t Below(uint64_t bound) { return Next() % bound; }
  // Both ends included.
  uint64_t Between(uint64_t low, uint64_t high) {
    return low + Below(high - low + 1);
  }
  bool OneIn(uint64_t n) { return Below(n) == 0; }
  std::string Bytes(size_t size);

 private:
  uint64_t state_;
};

// Every way to choose `size` of the numbers below `count`.
std::vector<std::vector<int>> Subsets(int count, int size);

// A new directory under TMPDIR, removed with all in it.
class TempDirectory {
 public:
  TempDirectory();
  TempDirectory(const TempDirectory&) = delete;
  TempDirectory& operator=(const TempDirectory&) = delete;
  ~TempDirectory();

  const std::string& path() const { return path_; }
  std::string operator/(std::string_view name) const;

 private:
  std::string path_;
};

std::string ReadFile(const std::string& path);
void WriteFile(const std::string& path, std::string_view bytes);
// Overwrites part of a file.
void PatchFile(const std::string& path, uint64_t offset,
               std::string_view bytes);

// One command at a time.
Status Store(const std::shared_ptr<Device>& device, std::string key,
             std::string_view value, bool durable = false);
Status Retrieve(const std::shared_ptr<Device>& device, std::string key,
                std::string* value, uint32_t offset = 0,
                uint32_t length = Request::kWhole);
Status Delete(const std::shared_ptr<Device>& device, std::string key);
Status Flush(const std::shared_ptr<Device>& device);
std::vector<std::string> SortedKeys(Device& device);

}  // namespace kvraid::testing

#endif  // KVRAID_TESTS_SUPPORT_TESTING_H_
