// libFuzzer's target for the parser that KVRAID_FUZZ_PARSER names.

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <iostream>

#include "tests/fuzz/parsers.h"

namespace kvraid::testing {
namespace {

const Parser& ChosenParser() {
  const char* name = std::getenv("KVRAID_FUZZ_PARSER");
  for (const Parser& parser : Parsers()) {
    if (name != nullptr && parser.name == name) return parser;
  }
  std::cerr << "Set KVRAID_FUZZ_PARSER to one of these:\n";
  for (const Parser& parser : Parsers()) std::cout << parser.name << std::endl;
  std::_Exit(2);
}

}  // namespace

// The input is laid over the sample by XOR, and sets its length. So a run needs
// no corpus to begin from.
extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  static const Parser& parser = ChosenParser();
  static const std::string sample = parser.sample();
  for (const size_t length : {std::max(size, sample.size()), size}) {
    std::string bytes = sample;
    bytes.resize(length);
    for (size_t i = 0; i < size; ++i) bytes[i] ^= static_cast<char>(data[i]);
    if (parser.parse(bytes) == Verdict::kUnsound) std::abort();
  }
  return 0;
}

}  // namespace kvraid::testing
