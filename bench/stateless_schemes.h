// The schemes that KVRAID is compared with, on memory devices.

#ifndef KVRAID_BENCH_STATELESS_SCHEMES_H_
#define KVRAID_BENCH_STATELESS_SCHEMES_H_

#include <memory>

#include "bench/scheme.h"
#include "kvraid/stateless/config.h"

namespace kvraid::bench {

// With `mechanism` for all values, unless there is a configuration file.
Status NewKvmdScheme(const SchemeOptions& options,
                     stateless::Mechanism mechanism,
                     std::unique_ptr<Scheme>* scheme);

Status NewSmallWriteScheme(const SchemeOptions& options,
                           std::unique_ptr<Scheme>* scheme);

}  // namespace kvraid::bench

#endif  // KVRAID_BENCH_STATELESS_SCHEMES_H_
