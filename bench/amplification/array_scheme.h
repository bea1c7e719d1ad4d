// KVRAID itself as a Scheme: a RocksDB database with default options, on a new
// array in a temporary directory that is removed with the scheme.
//
// Its devices are block devices in files there. With SchemeOptions::pack they
// are key-value devices in memory, as in the KVRAID paper, since blocks would
// round up each of those small objects.

#ifndef KVRAID_BENCH_AMPLIFICATION_ARRAY_SCHEME_H_
#define KVRAID_BENCH_AMPLIFICATION_ARRAY_SCHEME_H_

#include <cstdint>
#include <memory>

#include "bench/amplification/scheme.h"

namespace kvraid::bench {

// The array will have room for `bytes` of keys and values.
Status NewArrayScheme(const SchemeOptions& options, uint64_t bytes,
                      std::unique_ptr<Scheme>* scheme);

}  // namespace kvraid::bench

#endif  // KVRAID_BENCH_AMPLIFICATION_ARRAY_SCHEME_H_
