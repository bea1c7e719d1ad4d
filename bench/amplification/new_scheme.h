// Makes the scheme that a name stands for.

#ifndef KVRAID_BENCH_AMPLIFICATION_NEW_SCHEME_H_
#define KVRAID_BENCH_AMPLIFICATION_NEW_SCHEME_H_

#include <memory>
#include <string>
#include <vector>

#include "bench/amplification/scheme.h"

namespace kvraid::bench {

std::vector<std::string> SchemeNames();

// The scheme will have room for `bytes` of keys and values.
Status NewScheme(const SchemeOptions& options, uint64_t bytes,
                 std::unique_ptr<Scheme>* scheme);

}  // namespace kvraid::bench

#endif  // KVRAID_BENCH_AMPLIFICATION_NEW_SCHEME_H_
