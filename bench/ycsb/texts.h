// Made-up text, for values that compress as real ones do.

#ifndef KVRAID_BENCH_YCSB_TEXTS_H_
#define KVRAID_BENCH_YCSB_TEXTS_H_

#include <cstdint>
#include <string>

namespace kvraid {

enum class TextKind {
  kJson,   // Orders of about 330 bytes each.
  kLog,    // Lines of a web server's log, in the order of their times.
  kProse,  // Sentences of invented words, with Zipf's frequencies.
};

// Returns at least `size` bytes, in whole orders, lines or sentences. The same
// `seed` gives the same text.
std::string MakeText(TextKind kind, uint64_t seed, size_t size);

}  // namespace kvraid

#endif  // KVRAID_BENCH_YCSB_TEXTS_H_
