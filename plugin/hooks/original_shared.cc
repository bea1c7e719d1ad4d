// With a shared RocksDB, the hooks come first in the search for symbols.

#include <dlfcn.h>
#include <rocksdb/c.h>

#include "plugin/env/process.h"

namespace kvraid {

void* OriginalOf(void* function) {
  // The library is found by a function of its own that we do not replace.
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
