// Makes the scheme that a name on the command line stands for.

#ifndef KVRAID_BENCH_AMPLIFICATION_NEW_SCHEME_H_
#define KVRAID_BENCH_AMPLIFICATION_NEW_SCHEME_H_

#include <memory>
#include <string>
#include <vector>

#include "bench/amplification/scheme.h"

namespace kvraid::bench {

std::vector<std::string> SchemeNames();

// Makes the scheme `options.name`, with room for `bytes` of keys and values.
// Returns InvalidArgument for an unknown name, or an option that does not apply
// to the scheme.
Status NewScheme(const SchemeOptions& options, uint64_t bytes,
                 std::unique_ptr<Scheme>* scheme);

}  // namespace kvraid::bench

#endif  // KVRAID_BENCH_AMPLIFICATION_NEW_SCHEME_H_
