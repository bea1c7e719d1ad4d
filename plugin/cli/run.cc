#include "plugin/cli/run.h"

#include <unistd.h>

#include <cerrno>
#include <cstdlib>
#include <filesystem>

#include "kvraid/host/host_directory.h"
#include "plugin/cli/terminal.h"
#include "plugin/hooks/program_check.h"

namespace kvraid {
namespace {

namespace fs = std::filesystem;

constexpr const char* kPreloadName = "libkvraid_preload.so";
// The shell's exit status for a command that was not found.
constexpr int kExitNotFound = 127;

Status FindPreloadLibrary(fs::path* library) {
  std::error_code error;
  const fs::path bin = fs::read_symlink("/proc/self/exe", error).parent_path();
  // Look where the library is once installed, and then where it is in the build
  // tree.
  for (const char* directory : {KVRAID_LIBDIR_FROM_BINDIR, "../lib"}) {
    *library = (bin / directory / kPreloadName).lexically_normal();
    if (fs::exists(*library, error)) return Status::OK();
  }
  return Status::PathNotFound(library->string(),
                              "is missing from this installation");
}

// Refuses a program that the preload library could not reach. The library
// checks too, but only once it has been loaded. This check is also stricter: it
// refuses a static or set-user-ID program even if that has no RocksDB, since
// whatever the program started would run unprotected.
Status CheckReachable(const std::string& name) {
  char found[PATH_MAX];
  const std::string program = FindProgram(name.c_str(), found);
  ProgramFacts facts =
      ProgramFacts::Of(program.c_str(), /*only_if_it_ignores_preload=*/false);
  facts.needs_our_rocksdb |= facts.changes_user;
  const char* objection = facts.Objection();
  if (objection == nullptr && facts.is_static)
    objection = "is statically linked, so KVRAID cannot reach it";
  return objection == nullptr ? Status::OK()
                              : Status::NotSupported(program + " " + objection);
}

void AppendToVariable(const char* name, char separator,
                      const std::string& addition) {
  if (addition.empty()) return;
  const char* old = std::getenv(name);
  setenv(
      name,
      (old != nullptr && *old != '\0' ? old + (separator + addition) : addition)
          .c_str(),
      1);
}

}  // namespace

int RunCommand(const std::string& settings,
               const std::vector<std::string>& command) {
  fs::path library;
  if (Status status = FindPreloadLibrary(&library); !status.ok()) {
    return Fail(status, kExitCannotRun);
  }
  if (Status status = CheckReachable(command[0]); !status.ok()) {
    return Fail(status, kExitCannotRun);
  }
  // The loader splits LD_PRELOAD at spaces and colons, and LD_LIBRARY_PATH at
  // colons and semicolons. So a directory with a space in it goes in the
  // latter.
  if (library.string().find_first_of(":;") != std::string::npos) {
    return Fail(Status::NotSupported(library.string(),
                                     "the loader cannot take this path"),
                kExitCannotRun);
  }
  if (library.string().find(' ') != std::string::npos) {
    AppendToVariable("LD_LIBRARY_PATH", ':', library.parent_path());
    library = kPreloadName;
  }
  AppendToVariable("LD_PRELOAD", ':', library);
  AppendToVariable(HostDirectory::kOptionsVariable, '\n', settings);

  std::vector<char*> arguments;
  arguments.reserve(command.size() + 1);
  for (const std::string& word : command)
    arguments.push_back(const_cast<char*>(word.c_str()));
  arguments.push_back(nullptr);
  execvp(arguments[0], arguments.data());
  const int error = errno;
  return Fail(ErrnoStatus(command[0], error),
              error == ENOENT ? kExitNotFound : kExitCannotRun);
}

}  // namespace kvraid
