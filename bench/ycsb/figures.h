// Turns what a phase counted into the figures that are reported, in YCSB's text
// format or in JSON.

#ifndef KVRAID_BENCH_YCSB_FIGURES_H_
#define KVRAID_BENCH_YCSB_FIGURES_H_

#include <cstdint>
#include <string>
#include <variant>
#include <vector>

#include "bench/ycsb/phase.h"

namespace kvraid::ycsb {

struct Figure {
  std::string label;  // Its name in YCSB's format.
  std::string key;    // Its name in JSON.
  std::variant<uint64_t, double, std::string> value;
};

struct Section {
  std::string name;  // As YCSB has it; JSON has it in lower case.
  std::vector<Figure> figures;
};

std::vector<Section> FiguresOf(const PhaseResult& result);

// Returns lines of "[SECTION], Label, value".
std::string YcsbText(const std::vector<Section>& sections);

// Returns the time that one Samsung KV-SSD would take over `commands`, by the
// model in Samsung's emulator. `new_keys` is how many of the writes made a new
// object.
double KvSsdSeconds(const Traffic& commands, uint64_t new_keys);

}  // namespace kvraid::ycsb

#endif  // KVRAID_BENCH_YCSB_FIGURES_H_
