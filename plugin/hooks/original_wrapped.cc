// With a static RocksDB, the linker's --wrap leads to the hooks.

#include "plugin/db/process.h"

// Each hook and then its original, and null at the end. wrap.cmake writes it.
extern "C" void* const kvraid_wrapped[];

namespace kvraid {

void* OriginalOf(void* function) {
  for (void* const* pair = kvraid_wrapped; *pair != nullptr; pair += 2) {
    if (pair[0] == function) return pair[1];
  }
  return function;
}

}  // namespace kvraid
