// OriginalOf() for a shared RocksDB. The hooks come before that library in the
// search for symbols, so the original of a hook is the symbol of the same name
// in the library itself.

#include <dlfcn.h>
#include <rocksdb/c.h>

#include "plugin/env/process.h"

namespace kvraid {

void* OriginalOf(void* function) {
  // RocksDB's library is found through one of its functions that has no hook.
  static void* const library = [] {
    Dl_info info{};
    dladdr(reinterpret_cast<void*>(&rocksdb_open), &info);
    return dlopen(info.dli_fname, RTLD_LAZY | RTLD_NOLOAD);
  }();
  Dl_info info{};
  dladdr(function, &info);
  return dlsym(library, info.dli_sname);
}

}  // namespace kvraid
