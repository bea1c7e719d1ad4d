// An array of files, for the `kvraid` command and programs run under it.

#ifndef KVRAID_TESTS_SUPPORT_COMMAND_FIXTURE_H_
#define KVRAID_TESTS_SUPPORT_COMMAND_FIXTURE_H_

#include <filesystem>
#include <nlohmann/json.hpp>

#include "tests/support/shell.h"
#include "tests/support/testing.h"

namespace kvraid::testing {

inline ::testing::AssertionResult Exits(const Outcome& outcome, int code,
                                        std::string_view part = "") {
  if (outcome.exit_code == code) return Contains(outcome.output, part);
  return ::testing::AssertionFailure()
         << "exit code " << outcome.exit_code << ": " << outcome.output;
}

class Command : public ::testing::Test {
 protected:
  static Outcome Kvraid(const Words& words) {
    return RunProgram(Words{KVRAID_COMMAND} + words);
  }
  static Outcome Under(const Words& words) {
    return Kvraid(Words{"run", "--"} + words);
  }

  std::string Device(int number) const {
    return host_ / ("d" + std::to_string(number));
  }
  Words Devices(const std::vector<int>& numbers = {0, 1, 2, 3, 4, 5}) const {
    Words paths;
    for (const int number : numbers) paths.push_back(Device(number));
    return paths;
  }
  void Create(const Words& flags = {"--size", "64M"}) {
    ASSERT_TRUE(Exits(Kvraid(Words{"create", array_} + flags + Devices()), 0,
                      "healthy"));
  }
  nlohmann::json StatusJson() const {
    return nlohmann::json::parse(Kvraid({"status", array_, "--json"}).output);
  }
  Outcome Ldb(const Words& words) const {
    return Under(Words{"ldb", "--db=" + db_} + words);
  }
  Outcome Check(int count) const {
    return Under({KVRAID_PLAIN_PROGRAM, "check", db_, std::to_string(count)});
  }
  Words Writer(int first) const {
    return {KVRAID_COMMAND,       "run",   "--",
            KVRAID_PLAIN_PROGRAM, "write", db_,
            std::to_string(first)};
  }

  // Lets `writer` go on for that many puts, and returns how many it has made.
  static int Follow(Child& writer, int puts) {
    std::string line;
    while (puts-- > 0 && writer.ReadLine(&line)) {
    }
    return std::stoi(line) + 1;
  }
  int Load(int puts) {
    Child writer(Writer(0));
    return Follow(writer, puts);
  }
  std::map<std::string, size_t> Fingerprints() const {
    std::map<std::string, size_t> files;
    for (const auto& entry :
         std::filesystem::recursive_directory_iterator(host_.path())) {
      files[entry.path()] =
          entry.is_regular_file()
              ? std::hash<std::string>()(ReadFile(entry.path()))
              : 0;
    }
    return files;
  }

  TempDirectory host_;
  std::string array_ = host_ / "array";
  std::string db_ = array_ + "/db";
};

}  // namespace kvraid::testing

#endif  // KVRAID_TESTS_SUPPORT_COMMAND_FIXTURE_H_
