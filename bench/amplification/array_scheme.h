#ifndef KVRAID_BENCH_AMPLIFICATION_ARRAY_SCHEME_H_
#define KVRAID_BENCH_AMPLIFICATION_ARRAY_SCHEME_H_

#include <cstdint>
#include <memory>

#include "bench/amplification/scheme.h"

namespace kvraid::bench {

// The product: a RocksDB database with default options, on a new array in a
// temporary directory that goes when the scheme does. Its devices are block
// devices in files there. With `pack` they are key-value devices in memory, as
// in the paper, since blocks would round up each of those small objects.
Status NewArrayScheme(const SchemeOptions& options, uint64_t bytes,
                      std::unique_ptr<Scheme>* scheme);

}  // namespace kvraid::bench

#endif  // KVRAID_BENCH_AMPLIFICATION_ARRAY_SCHEME_H_
