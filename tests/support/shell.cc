#include "tests/support/shell.h"

#include <fcntl.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <cstdio>
#include <stdexcept>
#include <utility>

namespace kvraid::testing {

Child::Child(const Words& command) {
  std::vector<char*> arguments;
  for (const std::string& word : command)
    arguments.push_back(const_cast<char*>(word.c_str()));
  arguments.push_back(nullptr);
  int ends[2];
  if (pipe2(ends, O_CLOEXEC) != 0) throw std::runtime_error("no pipe");
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  posix_spawn_file_actions_adddup2(&actions, ends[1], STDOUT_FILENO);
  posix_spawn_file_actions_adddup2(&actions, ends[1], STDERR_FILENO);
  const int error = posix_spawnp(&pid_, arguments[0], &actions, nullptr,
                                 arguments.data(), environ);
  posix_spawn_file_actions_destroy(&actions);
  close(ends[1]);
  if (error != 0) throw std::runtime_error("cannot run " + command[0]);
  output_ = fdopen(ends[0], "r");
}

Child::~Child() {
  if (pid_ > 0) Kill();
  std::fclose(output_);
}

bool Child::ReadLine(std::string* line) {
  line->clear();
  for (int byte = 0;
       !line->ends_with('\n') && (byte = std::fgetc(output_)) != EOF;) {
    line->push_back(static_cast<char>(byte));
  }
  return !line->empty();
}

Outcome Child::Wait() {
  Outcome outcome;
  for (std::string line; ReadLine(&line);) outcome.output += line;
  int status = 0;
  waitpid(std::exchange(pid_, -1), &status, 0);
  outcome.exit_code =
      WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
  return outcome;
}

Outcome Child::Kill() {
  kill(pid_, SIGKILL);
  return Wait();
}

}  // namespace kvraid::testing
