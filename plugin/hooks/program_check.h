// Tells from a program's ELF file whether the preload library can reach its
// RocksDB. A program that it cannot reach would run, and quietly keep its data
// on the host's disk. Everything here may be called between fork() and exec().

#ifndef KVRAID_PLUGIN_HOOKS_PROGRAM_CHECK_H_
#define KVRAID_PLUGIN_HOOKS_PROGRAM_CHECK_H_

#include <climits>
#include <string_view>

namespace kvraid {

// The shell's exit status for a command that was found but cannot be run.
inline constexpr int kExitCannotRun = 126;

struct ProgramFacts {
  // Examines the program at `path`. Every fact is false for a script, or for a
  // file that cannot be read. With `only_if_it_ignores_preload`, the facts
  // about RocksDB are found only for a program that is static or changes its
  // user.
  static ProgramFacts Of(const char* path, bool only_if_it_ignores_preload);

  // Returns what to tell the user after the program's name, or null if all is
  // well.
  const char* Objection() const;

  bool is_static = false;        // It has no dynamic loader.
  bool changes_user = false;     // It is set-ID to another user or group.
  bool has_own_rocksdb = false;  // RocksDB is statically linked into it.
  // Whether it needs the shared RocksDB that KVRAID was built for, or another.
  bool needs_our_rocksdb = false;
  bool needs_other_rocksdb = false;
};

// Returns the path where execvp() would find `name`, using `found` as the
// buffer. Returns `name` itself if it has a slash, or is not found.
const char* FindProgram(const char* name, char (&found)[PATH_MAX]);

// Whether a library of this name is a RocksDB that KVRAID was not built for.
bool IsOtherRocksDb(std::string_view library);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_HOOKS_PROGRAM_CHECK_H_
