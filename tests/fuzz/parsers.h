// The parsers of stored data, and what must hold of each whatever it is given.

#ifndef KVRAID_TESTS_FUZZ_PARSERS_H_
#define KVRAID_TESTS_FUZZ_PARSERS_H_

#include <span>
#include <string>
#include <string_view>

namespace kvraid::testing {

enum class Verdict {
  kRefused,
  kAccepted,
  kUnsound,  // Accepted, but the result breaks the parser's contract.
};

struct Parser {
  std::string_view name;
  std::string (*sample)();
  // Gives `bytes` the right checksum first, so that damage gets past it.
  Verdict (*parse)(std::string bytes);
};

std::span<const Parser> Parsers();

}  // namespace kvraid::testing

#endif  // KVRAID_TESTS_FUZZ_PARSERS_H_
