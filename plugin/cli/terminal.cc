#include "plugin/cli/terminal.h"

#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cinttypes>
#include <cstdio>
#include <cstdlib>
#include <ctime>
#include <exception>
#include <new>
#include <system_error>
#include <utility>

#include "kvraid/settings/text.h"

namespace kvraid {
namespace {

// Returns the number of UTF-8 characters in `text`.
size_t Columns(std::string_view text) {
  return std::ranges::count_if(text,
                               [](char byte) { return (byte & 0xc0) != 0x80; });
}

}  // namespace

std::string Printable(std::string_view text) {
  std::string printable;
  for (const char byte : text) {
    if (static_cast<uint8_t>(byte) >= 0x20 && byte != 0x7f) {
      printable += byte;
    } else {
      printable += "\\x" + Slice(&byte, 1).ToString(/*hex=*/true);
    }
  }
  return printable;
}

std::string ShellWord(std::string_view text) {
  constexpr std::string_view kSafe =
      "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-+=:,./@";
  if (!text.empty() &&
      text.find_first_not_of(kSafe) == std::string_view::npos) {
    return std::string(text);
  }
  const bool plain = Printable(text) == text;
  std::string word = plain ? "'" : "$'";
  for (const char byte : text) {
    if (byte == '\'') {
      word += plain ? "'\\''" : "\\'";
    } else {
      word += byte == '\\' && !plain ? "\\\\" : Printable({&byte, 1});
    }
  }
  return word + "'";
}

std::string FormatTime(uint64_t time) {
  const auto seconds = static_cast<time_t>(time);
  std::tm local{};
  char text[32] = {};
  if (localtime_r(&seconds, &local) != nullptr)
    std::strftime(text, sizeof text, "%F %R", &local);
  return text;
}

int Fail(const Status& status, int exit_code) {
  std::fflush(stdout);
  std::fprintf(stderr, "kvraid: %s\n",
               Printable(Abridged(MessageOf(status), kLongestMessage)).c_str());
  return exit_code;
}

void FailOnShortage(int exit_code) {
  static const int code = exit_code;
  static void (*const fail)() = [] {
    std::fputs(
        "kvraid: out of memory or threads; see `ulimit -v` and `ulimit -u`\n",
        stderr);
    std::_Exit(code);
  };
  std::set_new_handler(fail);
  static const std::terminate_handler otherwise = std::set_terminate([] {
    // RocksDB's default cache calls std::terminate(), with no exception, when
    // it cannot map memory for its table.
    if (!std::current_exception() && errno == ENOMEM) fail();
    try {
      if (const std::exception_ptr thrown = std::current_exception())
        std::rethrow_exception(thrown);
    } catch (const std::bad_alloc&) {
      fail();
    } catch (const std::system_error& error) {
      if (error.code() == std::errc::resource_unavailable_try_again) fail();
    } catch (...) {  // The usual handler names it.
    }
    otherwise();
  });
}

void PrintTable(const std::vector<std::vector<std::string>>& rows) {
  std::vector<size_t> widths;
  for (const std::vector<std::string>& row : rows) {
    widths.resize(std::max(widths.size(), row.size()));
    for (size_t i = 0; i < row.size(); ++i) {
      widths[i] = std::max(widths[i], Columns(Printable(row[i])));
    }
  }
  for (const std::vector<std::string>& row : rows) {
    std::string line;
    for (size_t i = 0; i < row.size(); ++i) {
      const std::string cell = Printable(row[i]);
      line += "  " + cell + std::string(widths[i] - Columns(cell), ' ');
    }
    line.erase(line.find_last_not_of(' ') + 1);
    std::puts(line.c_str());
  }
}

ProgressBar::ProgressBar(std::string label)
    : label_(std::move(label)),
      on_terminal_(isatty(STDERR_FILENO) != 0),
      next_show_(start_ +
                 std::chrono::milliseconds(on_terminal_ ? 200 : 1000)) {}

ProgressBar::~ProgressBar() {
  if (shown_ && on_terminal_) std::fputs("\r\033[K", stderr);
}

Progress ProgressBar::AsProgress() {
  return [this](uint64_t done, uint64_t total) {
    Show(done, total);
    return true;
  };
}

void ProgressBar::Show(uint64_t done, uint64_t total) {
  constexpr int kWidth = 20;
  const Deadline now = Clock::now();
  if (done < std::exchange(last_done_, done))
    start_ = now;  // A new phase of the work has begun.
  if (now < next_show_ || done == 0 || total == 0 || now == start_) return;
  next_show_ = now + std::chrono::milliseconds(on_terminal_ ? 200 : 5000);
  shown_ = true;
  const double share =
      std::min(1.0, static_cast<double>(done) / static_cast<double>(total));
  const double seconds = std::chrono::duration<double>(now - start_).count();
  const auto left = static_cast<uint64_t>(seconds / share - seconds);
  const std::string bar(static_cast<size_t>(share * kWidth), '#');
  std::fprintf(
      stderr,
      "%s%s [%-*s] %3.0f%% of %s, %s/s, %" PRIu64 ":%02" PRIu64 " left%s",
      on_terminal_ ? "\r" : "", label_.c_str(), kWidth, bar.c_str(),
      share * 100, FormatSize(total).c_str(),
      FormatSize(static_cast<uint64_t>(static_cast<double>(done) / seconds))
          .c_str(),
      left / 60, left % 60, on_terminal_ ? "\033[K" : "\n");
}

}  // namespace kvraid
