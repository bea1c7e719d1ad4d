// This joins the parsers of all the layers into one list.

#include "tests/fuzz/parsers.h"

#include <vector>

#include "tests/fuzz/layer_parsers.h"

namespace kvraid::testing {

std::span<const Parser> Parsers() {
  static const std::vector<Parser> all = [] {
    std::vector<Parser> parsers;
    for (const std::span<const Parser> layer :
         {DevicesParsers(), KvraidParsers(), MappingParsers()})
      parsers.insert(parsers.end(), layer.begin(), layer.end());
    return parsers;
  }();
  return all;
}

}  // namespace kvraid::testing
