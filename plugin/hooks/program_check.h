#ifndef KVRAID_PLUGIN_HOOKS_PROGRAM_CHECK_H_
#define KVRAID_PLUGIN_HOOKS_PROGRAM_CHECK_H_

// Tells from a program's file whether the preload library can reach its
// RocksDB. One that it cannot reach would run, and quietly keep its data on the
// host's disk. All of this may be called between fork() and exec().

#include <climits>
#include <string_view>

namespace kvraid {

// As the shell has it.
inline constexpr int kExitCannotRun = 126;

struct ProgramFacts {
  // A script, or a file that cannot be read, has none of these.
  static ProgramFacts Of(const char* path, bool only_if_it_ignores_preload);

  // What to tell the user after the program's name, or null if all is well.
  const char* Objection() const;

  bool is_static = false;
  bool changes_user = false;
  bool has_own_rocksdb = false;
  bool needs_our_rocksdb = false;
  bool needs_other_rocksdb = false;
};

// Where execvp() would find `name`. Returns `name` or `found`.
const char* FindProgram(const char* name, char (&found)[PATH_MAX]);

// Whether a library of this name is a RocksDB that KVRAID was not built for.
bool IsOtherRocksDb(std::string_view library);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_HOOKS_PROGRAM_CHECK_H_
