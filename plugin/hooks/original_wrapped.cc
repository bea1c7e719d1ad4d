// OriginalOf() for a static RocksDB. The linker's --wrap option leads calls to
// the hooks, and the original of a hook is looked up in a generated table.

#include <dlfcn.h>
#include <unistd.h>

#include <cerrno>
#include <cstdio>

#include "plugin/env/process.h"
#include "plugin/hooks/program_check.h"

// Pairs of a hook and its original, ended by a null. wrap.cmake generates it.
extern "C" void* const kvraid_wrapped[];

namespace kvraid {
namespace {

// Stops a program that has a shared RocksDB as well. The linker cannot redirect
// the calls within that library, so a database that is opened through it would
// be made on the host's disk.
[[gnu::constructor]] void RefuseSharedRocksDb() {
  if (dlsym(RTLD_NEXT, "rocksdb_open") == nullptr) return;
  dprintf(STDERR_FILENO,
          "kvraid: %s is linked with kvraid-static and with a shared RocksDB, "
          "which KVRAID cannot reach: link it without -lrocksdb\n",
          program_invocation_name);
  _exit(kExitCannotRun);
}

}  // namespace

void* OriginalOf(void* function) {
  for (void* const* pair = kvraid_wrapped; *pair != nullptr; pair += 2) {
    if (pair[0] == function) return pair[1];
  }
  return function;
}

}  // namespace kvraid
