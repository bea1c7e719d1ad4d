// With a static RocksDB, the linker's --wrap leads to the hooks.

#include <dlfcn.h>
#include <unistd.h>

#include <cerrno>
#include <cstdio>

#include "plugin/env/process.h"
#include "plugin/hooks/program_check.h"

// Each hook and then its original, and null at the end. wrap.cmake writes it.
extern "C" void* const kvraid_wrapped[];

namespace kvraid {
namespace {

// The linker cannot redirect the calls within a shared RocksDB, so a database
// that is opened through one would be made on the host's disk.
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
