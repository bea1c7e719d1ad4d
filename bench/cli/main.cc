#include <iostream>
#include <string_view>

#include "bench/cli/commands.h"

namespace {

constexpr struct {
  std::string_view name;
  std::string_view summary;
  int (*run)(int argc, char** argv);
} kCommands[] = {
    {"amplification", "objects, bytes and I/Os that a redundancy scheme costs",
     kvraid::bench::AmplificationCommand},
    {"catalog", "opening, memory and waits on a synthetic array of terabytes",
     kvraid::bench::CatalogCommand},
    {"ycsb", "throughput, latency and costs under YCSB's workloads",
     kvraid::bench::YcsbCommand},
};

void PrintUsage(std::ostream& out) {
  out << "usage: kvraid-bench COMMAND [--help] [OPTIONS]\n\n";
  for (const auto& command : kCommands) {
    out << "  " << command.name << ": " << command.summary << '\n';
  }
}

}  // namespace

int main(int argc, char** argv) {
  const std::string_view name = argc > 1 ? argv[1] : "";
  for (const auto& command : kCommands) {
    if (command.name == name) return command.run(argc - 1, argv + 1);
  }
  if (name == "--help" || name == "-h" || name == "help") {
    PrintUsage(std::cout);
    return 0;
  }
  if (argc > 1) std::cerr << "kvraid-bench: no command '" << name << "'\n";
  PrintUsage(std::cerr);
  return kvraid::bench::kExitUsage;
}
