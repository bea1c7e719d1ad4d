// Uses RocksDB as the bindings for Rust, Go and Python do, and knows nothing of
// KVRAID. Usage: c_api_program write|check DATABASE

#include <rocksdb/c.h>
#include <stdio.h>
#include <string.h>

int main(int argc, char** argv) {
  static char value[3000];
  char* error = NULL;
  size_t size = 0;
  if (argc != 3) return 2;
  memset(value, 'v', sizeof value);
  rocksdb_options_t* options = rocksdb_options_create();
  rocksdb_options_set_create_if_missing(options, 1);
  rocksdb_t* db = rocksdb_open(options, argv[2], &error);
  if (error == NULL && strcmp(argv[1], "write") == 0)
    rocksdb_put(db, rocksdb_writeoptions_create(), "key", 3, value,
                sizeof value, &error);
  const char* found = error == NULL
                          ? rocksdb_get(db, rocksdb_readoptions_create(), "key",
                                        3, &size, &error)
                          : NULL;
  if (error != NULL) fprintf(stderr, "%s\n", error);
  if (db != NULL) rocksdb_close(db);
  return found == NULL || size != sizeof value ||
         memcmp(found, value, size) != 0;
}
