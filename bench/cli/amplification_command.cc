#include <CLI/CLI.hpp>
#include <iomanip>
#include <iostream>
#include <nlohmann/json.hpp>

#include "bench/amplification/amplification.h"
#include "bench/amplification/new_scheme.h"
#include "bench/cli/commands.h"
#include "bench/cli/size_option.h"

namespace kvraid::bench {
namespace {

void AddSchemeOptions(CLI::App& app, SchemeOptions* scheme) {
  app.add_option("--scheme", scheme->name, "What to measure")
      ->required()
      ->check(CLI::IsMember(SchemeNames()));
  auto* const data =
      app.add_option("--data", scheme->geometry.data, "Data devices")
          ->capture_default_str();
  auto* const parity =
      app.add_option("--parity", scheme->geometry.parity, "Parity devices")
          ->capture_default_str();
  app.add_option("--pack", scheme->pack,
                 "kvraid: most records in an object, as in the paper")
      ->check(CLI::Range(1, 1 << 20));
  app.add_option("-o,--option", scheme->array_options,
                 "kvraid: an array option, NAME=VALUE");
  app.add_option("--finder-entries", scheme->finder_entries,
                 "stripefinder: mean entries in a finder object [16]");
  app.add_option("--metadata-clones", scheme->metadata_clones,
                 "kvmd-packing: clones for each key [parity + 1]")
      ->check(CLI::Range(1, 255));
  app.add_flag("--crash-safe", scheme->crash_safe,
               "KVMD's mechanisms: with the journal, which the papers lack");
  app.add_option("--config", scheme->config_file,
                 "kvmd: the configuration file")
      ->excludes(data, parity);
  app.add_flag("--old-value-known", scheme->old_value_known,
               "small-write: the caller has the value that it replaces");
}

void AddWorkloadOptions(CLI::App& app, Workload* workload) {
  const CLI::Validator size = SizeInBytes();
  app.add_option("--key-size", workload->key_size, "Bytes in a key")
      ->transform(size)
      ->capture_default_str();
  app.add_option("--value-size", workload->value_size, "Bytes in a value")
      ->transform(size)
      ->capture_default_str();
  const CLI::Range count(int64_t{1}, INT64_MAX);
  app.add_option("--records", workload->records, "Records to load")
      ->check(count);
  app.add_option("--updates", workload->updates,
                 "Overwrites after the load [a quarter of the records]")
      ->check(count);
}

void Print(const SchemeOptions& scheme, const Workload& workload,
           const Amplification& result, bool json) {
  const nlohmann::ordered_json report = {
      {"scheme", scheme.name},
      {"data", result.geometry.data},
      {"parity", result.geometry.parity},
      {"key_size", workload.key_size},
      {"value_size", workload.value_size},
      {"records", result.records},
      {"updates", result.updates},
      {"objects_per_record", result.objects_per_record},
      {"bytes_per_byte", result.bytes_per_byte},
      {"ios_per_update", result.ios_per_update},
      {"reads_per_update", result.reads_per_update},
      {"writes_per_update", result.writes_per_update},
      {"deletes_per_update", result.deletes_per_update},
  };
  if (json) {
    std::cout << report.dump(2) << '\n';
    return;
  }
  std::cout << std::left << std::fixed << std::setprecision(3);
  for (const auto& [name, value] : report.items()) {
    std::cout << std::setw(20) << name;
    if (value.is_number_float()) {
      std::cout << value.get<double>() << '\n';
    } else {
      std::cout << (value.is_string() ? value.get<std::string>() : value.dump())
                << '\n';
    }
  }
}

}  // namespace

int AmplificationCommand(int argc, char** argv) {
  CLI::App app(
      "Loads and updates records, and reports what the devices counted.",
      "kvraid-bench amplification");
  SchemeOptions scheme;
  Workload workload;
  bool json = false;
  AddSchemeOptions(app, &scheme);
  AddWorkloadOptions(app, &workload);
  app.add_flag("--json", json, "Print JSON");
  try {
    app.parse(argc, argv);
  } catch (const CLI::ParseError& error) {
    return app.exit(error) == 0 ? 0 : kExitUsage;
  }

  Amplification result;
  const Status status = MeasureAmplification(scheme, workload, &result);
  if (!status.ok()) {
    std::cerr << "kvraid-bench: " << MessageOf(status) << '\n';
    return status.IsInvalidArgument() ? kExitUsage : kExitFailure;
  }
  Print(scheme, workload, result, json);
  return 0;
}

}  // namespace kvraid::bench
