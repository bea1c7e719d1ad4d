#ifndef KVRAID_TESTS_SUPPORT_SHELL_H_
#define KVRAID_TESTS_SUPPORT_SHELL_H_

#include <sys/types.h>

#include <cstdio>
#include <string>
#include <vector>

namespace kvraid::testing {

using Words = std::vector<std::string>;

struct Outcome {
  int exit_code = -1;  // 128 and the signal's number, if one ended it.
  std::string output;  // Standard output and standard error.
};

// A program that runs beside the test. It is killed if it has not ended.
class Child {
 public:
  explicit Child(const Words& command);
  Child(const Child&) = delete;
  Child& operator=(const Child&) = delete;
  ~Child();

  // False at the end of its output.
  bool ReadLine(std::string* line);
  Outcome Wait();
  Outcome Kill();

 private:
  pid_t pid_ = -1;
  FILE* output_ = nullptr;
};

inline Outcome RunProgram(const Words& command) {
  return Child(command).Wait();
}

inline Words operator+(Words first, const Words& second) {
  first.insert(first.end(), second.begin(), second.end());
  return first;
}

}  // namespace kvraid::testing

#endif  // KVRAID_TESTS_SUPPORT_SHELL_H_
