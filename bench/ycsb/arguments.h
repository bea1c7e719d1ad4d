// Parses the command line of `kvraid-bench ycsb`. It follows YCSB's, whose long
// flags have one dash.

#ifndef KVRAID_BENCH_YCSB_ARGUMENTS_H_
#define KVRAID_BENCH_YCSB_ARGUMENTS_H_

#include <string>
#include <string_view>
#include <vector>

#include "bench/ycsb/properties.h"
#include "bench/ycsb/target.h"
#include "bench/ycsb/workload.h"

namespace kvraid::ycsb {

struct Arguments {
  std::vector<Phase> phases;
  Target target;
  Properties properties;
  bool json = false;
  bool help = false;
};

std::string_view HelpText();

// Parses `words`, and reads the property files that they name. As in YCSB, -p
// and the flags override every file, in whatever order they come.
Status ParseArguments(const std::vector<std::string>& words,
                      Arguments* arguments);

}  // namespace kvraid::ycsb

#endif  // KVRAID_BENCH_YCSB_ARGUMENTS_H_
