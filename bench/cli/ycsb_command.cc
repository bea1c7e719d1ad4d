#include <iostream>
#include <nlohmann/json.hpp>

#include "bench/cli/commands.h"
#include "bench/ycsb/arguments.h"
#include "bench/ycsb/figures.h"
#include "kvraid/settings/text.h"

namespace kvraid::ycsb {
namespace {

using Json = nlohmann::ordered_json;

Json ToJson(const std::vector<Section>& sections) {
  Json json;
  for (const Section& section : sections) {
    Json& figures = json[Lowercase(section.name)];
    for (const Figure& figure : section.figures) {
      std::visit([&](const auto& value) { figures[figure.key] = value; },
                 figure.value);
    }
  }
  return json;
}

// Makes every check that can be made before a device is touched, and yields the
// workload and the function that opens the store.
Status Prepare(Arguments& arguments, Workload* workload, Opener* open) {
  KVRAID_RETURN_IF_ERROR(Workload::From(arguments.properties, workload));
  KVRAID_RETURN_IF_ERROR(
      PlanTarget(arguments.target, arguments.properties, open));
  for (const std::string& property : arguments.properties.Unused()) {
    std::cerr << "kvraid-bench: ignoring the property " << property
              << ", which is not understood for " << arguments.target.name
              << '\n';
  }
  for (const Phase phase : arguments.phases) {
    KVRAID_RETURN_IF_ERROR(workload->Check(phase));
  }
  Usage unused;
  return ReadUsage({}, workload->host_device, &unused);
}

Status Run(const Arguments& arguments, const Workload& workload,
           const Opener& open) {
  std::unique_ptr<Store> store;
  KVRAID_RETURN_IF_ERROR(open(&store));
  Json json = {{"target", arguments.target.name},
               {"rocksdb", DescribeRocksDb()},
               {"threads", workload.threads},
               {"seed", workload.seed},
               {"ignored_properties", arguments.properties.Unused()}};
  if (!arguments.json) std::cerr << "seed=" << workload.seed << '\n';
  for (const Phase phase : arguments.phases) {
    PhaseResult result;
    KVRAID_RETURN_IF_ERROR(
        RunPhase(workload, phase, *store, arguments.target.devices, &result));
    const std::vector<Section> sections = FiguresOf(result);
    json[phase == Phase::kLoad ? "load" : "run"] = ToJson(sections);
    if (!arguments.json) std::cout << YcsbText(sections) << std::flush;
  }
  if (arguments.json) {
    std::cout << json.dump(2, ' ', false, Json::error_handler_t::replace)
              << std::endl;
  }
  return std::cout ? Status::OK() : Status::IOError("cannot write the output");
}

int Exit(const Status& status, int code) {
  if (status.ok()) return 0;
  std::cerr << "kvraid-bench: " << MessageOf(status) << '\n';
  return code;
}

}  // namespace
}  // namespace kvraid::ycsb

namespace kvraid::bench {

int YcsbCommand(int argc, char** argv) {
  ycsb::Arguments arguments;
  Status status = ycsb::ParseArguments({argv + 1, argv + argc}, &arguments);
  if (arguments.help) {
    std::cout << ycsb::HelpText();
    return 0;
  }
  ycsb::Workload workload;
  ycsb::Opener open;
  if (status.ok()) status = ycsb::Prepare(arguments, &workload, &open);
  if (!status.ok()) return ycsb::Exit(status, kExitUsage);
  return ycsb::Exit(ycsb::Run(arguments, workload, open), kExitFailure);
}

}  // namespace kvraid::bench
