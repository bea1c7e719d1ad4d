// From what a phase counted to what is reported.

#ifndef KVRAID_BENCH_YCSB_FIGURES_H_
#define KVRAID_BENCH_YCSB_FIGURES_H_

#include <cstdint>
#include <string>
#include <variant>
#include <vector>

#include "bench/ycsb/phase.h"

namespace kvraid::ycsb {

struct Figure {
  std::string label;  // In YCSB's format.
  std::string key;    // In JSON.
  std::variant<uint64_t, double, std::string> value;
};

struct Section {
  std::string name;  // As YCSB has it; JSON has it in lower case.
  std::vector<Figure> figures;
};

std::vector<Section> FiguresOf(const PhaseResult& result);

// Lines of "[SECTION], Label, value".
std::string YcsbText(const std::vector<Section>& sections);

// The time that one Samsung KV-SSD would take over `commands`, by the model in
// Samsung's emulator. `new_keys` of the writes made an object.
double KvSsdSeconds(const Traffic& commands, uint64_t new_keys);

}  // namespace kvraid::ycsb

#endif  // KVRAID_BENCH_YCSB_FIGURES_H_
