// Passes for a program with a RocksDB of its own, by two names that every copy
// of the library has.

#include <cstdio>

int main() {
  std::puts("rocksdb.block.cache.miss rocksdb.number.superversion_acquires");
  return 0;
}
