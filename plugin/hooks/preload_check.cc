// The preload library's check that its hooks reach the program's RocksDB. If
// they do not, it stops the program before main(), since the data would
// otherwise go to the host's disk.
//
// The loader does not preload into a static or set-user-ID program, so no check
// could run there. The hooks on exec and posix_spawn examine such a program
// instead, and refuse to start it if it has a RocksDB.

#include <dlfcn.h>
#include <link.h>
#include <rocksdb/env.h>
#include <rocksdb/file_system.h>
#include <spawn.h>
#include <sys/uio.h>
#include <unistd.h>

#include <cerrno>
#include <cstring>

#include "mapping/fs/array_file_system.h"
#include "plugin/hooks/program_check.h"

namespace kvraid {
namespace {

// Prints one line to standard error. It is safe between fork() and exec().
void Complain(const char* program, const char* objection) {
  const auto part = [](const char* text) {
    return iovec{const_cast<char*>(text), std::strlen(text)};
  };
  const iovec line[] = {part("kvraid: "), part(program), part(" "),
                        part(objection), part("\n")};
  std::ignore = writev(STDERR_FILENO, line, std::size(line));
}

// Returns true, having printed why and set errno, if `environment` asks for the
// preload library but the program at `path` would use RocksDB without it.
bool Refuses(const char* path, char* const* environment) {
  bool preloads = false;
  for (; environment != nullptr && *environment != nullptr; ++environment) {
    const std::string_view variable = *environment;
    preloads |= variable.starts_with("LD_PRELOAD=") &&
                variable.find("libkvraid_preload") != std::string_view::npos;
  }
  const char* objection =
      preloads ? ProgramFacts::Of(path, /*only_if_it_ignores_preload=*/true)
                     .Objection()
               : nullptr;
  if (objection == nullptr) return false;
  Complain(path, objection);
  errno = EPERM;
  return true;
}

bool RefusesOnPath(const char* name, char* const* environment) {
  char found[PATH_MAX];
  return Refuses(FindProgram(name, found), environment);
}

// Returns the C library's definition of a function that is replaced below.
// CheckHooks() looks up the exec functions as the library loads, since a forked
// child cannot safely call dlsym().
template <auto& kFunction>
auto* Next(const char* name) {
  static auto* const next =
      reinterpret_cast<decltype(&kFunction)>(dlsym(RTLD_NEXT, name));
  return next;
}

// Returns why the hooks cannot reach this process's RocksDB, or null if they
// can.
const char* FindObjection() {
  if (const char* objection =
          ProgramFacts::Of("/proc/self/exe",
                           /*only_if_it_ignores_preload=*/false)
              .Objection())
    return objection;
  const auto is_other = [](dl_phdr_info* library, size_t /*size*/,
                           void* /*data*/) {
    return IsOtherRocksDb(library->dlpi_name) ? 1 : 0;
  };
  if (dl_iterate_phdr(is_other, nullptr) != 0)
    return ProgramFacts{.needs_other_rocksdb = true}.Objection();
  // RocksDB gets its default Env's file system from FileSystem::Default(),
  // which has a hook. So this shows whether RocksDB's calls to its own
  // functions reach the hooks.
  if (rocksdb::Env::Default()->GetFileSystem()->IsInstanceOf(
          kArrayFileSystemName))
    return nullptr;
  return "has a RocksDB library that calls its own functions directly, as "
         "after -Bsymbolic-functions, so KVRAID cannot reach it: use one that "
         "was linked without that";
}

[[gnu::constructor]] void CheckHooks() {
  Next<execve>("execve");
  Next<execvpe>("execvpe");
  if (const char* objection = FindObjection()) {
    Complain(program_invocation_name, objection);
    _exit(kExitCannotRun);
  }
}

}  // namespace
}  // namespace kvraid

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name)
extern "C" {

int execve(const char* path, char* const* words,
           char* const* environment) noexcept {
  return kvraid::Refuses(path, environment)
             ? -1
             : kvraid::Next<execve>("execve")(path, words, environment);
}

int execvpe(const char* name, char* const* words,
            char* const* environment) noexcept {
  return kvraid::RefusesOnPath(name, environment)
             ? -1
             : kvraid::Next<execvpe>("execvpe")(name, words, environment);
}

int execv(const char* path, char* const* words) noexcept {
  return execve(path, words, environ);
}

int execvp(const char* name, char* const* words) noexcept {
  return execvpe(name, words, environ);
}

int posix_spawn(pid_t* child, const char* path,
                const posix_spawn_file_actions_t* actions,
                const posix_spawnattr_t* attributes, char* const* words,
                char* const* environment) {
  return kvraid::Refuses(path, environment)
             ? EPERM
             : kvraid::Next<posix_spawn>("posix_spawn")(
                   child, path, actions, attributes, words, environment);
}

int posix_spawnp(pid_t* child, const char* name,
                 const posix_spawn_file_actions_t* actions,
                 const posix_spawnattr_t* attributes, char* const* words,
                 char* const* environment) {
  return kvraid::RefusesOnPath(name, environment)
             ? EPERM
             : kvraid::Next<posix_spawnp>("posix_spawnp")(
                   child, name, actions, attributes, words, environment);
}

}  // extern "C"
// NOLINTEND(readability-inconsistent-declaration-parameter-name)
