// Text for people.

#ifndef KVRAID_PLUGIN_CLI_TERMINAL_H_
#define KVRAID_PLUGIN_CLI_TERMINAL_H_

#include <string>
#include <string_view>
#include <vector>

#include "devices/base/mutex.h"
#include "devices/base/progress.h"
#include "devices/base/status.h"

namespace kvraid {

// With control characters as \xNN, so that a name cannot steer the terminal.
std::string Printable(std::string_view text);
// As one word for the shell, for a command that is suggested.
std::string ShellWord(std::string_view text);

// Seconds since 1970, as the local date and minute.
std::string FormatTime(uint64_t time);

// Prints the error, and returns `exit_code`.
int Fail(const Status& status, int exit_code = 1);

// From now on, a lack of memory or threads that nothing handles ends the
// process with a message and `exit_code`, whichever thread meets it. To an
// array that is no worse than a kill.
void FailOnShortage(int exit_code);

// Rows of cells, aligned in columns.
void PrintTable(const std::vector<std::vector<std::string>>& rows);

// On standard error: a bar on a terminal, and otherwise a line now and then.
// Work that ends quickly shows nothing.
class ProgressBar {
 public:
  explicit ProgressBar(std::string label);
  ProgressBar(const ProgressBar&) = delete;
  ProgressBar& operator=(const ProgressBar&) = delete;
  ~ProgressBar();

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
