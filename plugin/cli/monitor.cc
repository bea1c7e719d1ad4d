#include "plugin/cli/monitor.h"

#include <spawn.h>
#include <sys/wait.h>

#include <cstdio>
#include <cstdlib>
#include <nlohmann/json.hpp>
#include <thread>

#include "devices/base/unix_time.h"
#include "kvraid/host/host_directory.h"
#include "plugin/cli/last_status.h"
#include "plugin/cli/metrics.h"
#include "plugin/cli/status_output.h"
#include "plugin/cli/terminal.h"
#include "plugin/env/process.h"

namespace kvraid {
namespace {

using Seconds = std::chrono::duration<double>;

// Opening a large idle array is real work, so the pause after a poll is at
// least this many times as long as the poll took.
constexpr int kDuty = 10;

struct Health {
  bool operator==(const Health&) const = default;

  // One of the states of `kvraid status`, or "unknown".
  std::string state = "healthy";
  std::vector<std::string> problems;
};

Health HealthOf(const Status& fetched, const Message& status) {
  if (!fetched.ok()) return {"unknown", {MessageOf(fetched)}};
  Health health{status["state"]};
  for (const Problem& problem : ProblemsOf(status))
    health.problems.push_back(problem.what);
  return health;
}

// Runs `command` in the shell, and returns whether it succeeded. The details go
// in environment variables, so that the shell never parses a path.
bool RunCommand(const std::string& command, const std::string& array,
                const Health& before, const Health& now) {
  std::string problems;
  for (const std::string& problem : now.problems) problems += problem + "\n";
  std::vector<std::string> variables = {
      "KVRAID_ARRAY=" + array, "KVRAID_STATE=" + now.state,
      "KVRAID_PREVIOUS_STATE=" + before.state,
      "KVRAID_PROBLEMS=" + Abridged(problems, 16 * kLongestMessage)};
  std::vector<char*> environment;
  environment.reserve(variables.size());
  for (std::string& variable : variables)
    environment.push_back(variable.data());
  for (char** inherited = environ; *inherited != nullptr; ++inherited)
    environment.push_back(*inherited);
  environment.push_back(nullptr);
  const char* const words[] = {"sh", "-c", command.c_str(), nullptr};
  pid_t child = 0;
  int outcome = -1;
  if (posix_spawn(&child, "/bin/sh", nullptr, nullptr,
                  const_cast<char* const*>(words), environment.data()) == 0)
    waitpid(child, &outcome, 0);
  if (outcome != 0)
    Fail(Status::IOError(
        "the command has failed, and will be run again at the next look"));
  return outcome == 0;
}

void Print(const std::string& array, const Health& before, const Health& now,
           Format format) {
  if (format == Format::kJson) {
    std::puts(Dump({{"time", UnixTime()},
                    {"path", array},
                    {"state", now.state},
                    {"previous_state", before.state},
                    {"problems", now.problems}})
                  .c_str());
  } else {
    std::string line = array + " is " + now.state;
    for (const std::string& problem : now.problems) line += "; " + problem;
    std::puts(Printable(line).c_str());
  }
  std::fflush(stdout);
}

// Writes the metrics file and the last-status file. If `status` is null it
// removes them, so that nobody goes on believing an old status. `pause` is the
// time until the next poll.
void Publish(const std::string& array, const std::string& metrics_file,
             Message status, Seconds pause) {
  const auto write = [&status](const std::string& path,
                               const std::string& text) {
    if (status.is_null()) return static_cast<void>(std::remove(path.c_str()));
    if (const Status written = ReplaceHostFile(path, text); !written.ok())
      Fail(written);
  };
  if (!metrics_file.empty())
    write(CanonicalPath(metrics_file),
          status.is_null() ? "" : AsPrometheus(status));
  if (!status.is_null()) {
    status["as_of"] = UnixTime();
    status["good_until"] =
        UnixTime() + static_cast<uint64_t>(2 * pause.count()) + 2;
  }
  if (access(array.c_str(), W_OK) == 0)
    write(LastStatusPath(array), Dump(status));
}

}  // namespace

int MonitorCommand(const std::string& array, const MonitorArguments& arguments,
                   Format format) {
  const std::string root = CanonicalPath(array);
  if (Status status = HostDirectory::CheckIsHostDirectory(root); !status.ok())
    return Fail(status);
  for (Health told;;) {
    const Deadline start = Clock::now();
    Message status;
    const Status fetched = FetchStatus(root, /*count=*/false, &status);
    // Close the array, since the next poll must open the devices anew to see
    // which are there.
    Mounts().Finish();
    const Seconds pause = std::max<Seconds>(Seconds(arguments.interval),
                                            kDuty * (Clock::now() - start));
    Publish(root, arguments.metrics_file, fetched.ok() ? status : Message(),
            pause);
    const Health health = HealthOf(fetched, status);
    if (health != told) {
      Print(root, told, health, format);
      if (arguments.command.empty() ||
          RunCommand(arguments.command, root, told, health))
        told = health;
    }
    if (arguments.once) return told == health ? 0 : 1;
    std::this_thread::sleep_for(pause);
  }
}

}  // namespace kvraid
