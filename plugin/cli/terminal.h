// Helpers for the text that the `kvraid` command shows to people: escaping,
// errors, tables and progress bars.

#ifndef KVRAID_PLUGIN_CLI_TERMINAL_H_
#define KVRAID_PLUGIN_CLI_TERMINAL_H_

#include <string>
#include <string_view>
#include <vector>

#include "devices/base/mutex.h"
#include "devices/base/progress.h"
#include "devices/base/status.h"

namespace kvraid {

// Returns `text` with control characters as \xNN, so that a name cannot send
// commands to the terminal.
std::string Printable(std::string_view text);
// Quotes `text` as one word for the shell, for use in a suggested command.
std::string ShellWord(std::string_view text);

// Formats `time`, in seconds since 1970, as the local date, hour and minute.
std::string FormatTime(uint64_t time);

// Prints the error to standard error, and returns `exit_code`.
int Fail(const Status& status, int exit_code = 1);

// Installs handlers so that an unhandled lack of memory or threads, on any
// thread, ends the process with a message and `exit_code`. To an array, that is
// no worse than the process being killed.
void FailOnShortage(int exit_code);

// Prints rows of cells, aligned in columns.
void PrintTable(const std::vector<std::vector<std::string>>& rows);

// Shows progress on standard error: as a bar on a terminal, and otherwise as a
// line every few seconds. Work that ends quickly shows nothing.
class ProgressBar {
 public:
  explicit ProgressBar(std::string label);
  ProgressBar(const ProgressBar&) = delete;
  ProgressBar& operator=(const ProgressBar&) = delete;
  ~ProgressBar();

  // Returns a callback that updates this bar, and must not outlive it.
  Progress AsProgress();

 private:
  void Show(uint64_t done, uint64_t total);

  const std::string label_;
  const bool on_terminal_;
  Deadline start_ = Clock::now();
  Deadline next_show_;
  uint64_t last_done_ = 0;
  bool shown_ = false;
};

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_CLI_TERMINAL_H_
