// The `kvraid` command's entry point. It defines the subcommands and their
// arguments, parses the command line, and calls the subcommand's function from
// one of the other files in this folder.

#include <CLI/CLI.hpp>
#include <numeric>

#include "devices/base/process_life.h"
#include "kvraid/settings/options.h"
#include "kvraid/settings/text.h"
#include "plugin/cli/commands.h"
#include "plugin/cli/database_commands.h"
#include "plugin/cli/file_commands.h"
#include "plugin/cli/monitor.h"
#include "plugin/cli/plan_command.h"
#include "plugin/cli/run.h"
#include "plugin/cli/setup_commands.h"
#include "plugin/cli/terminal.h"
#include "plugin/env/process.h"

namespace kvraid {
namespace {

// The arguments of all subcommands together. Each subcommand uses a few.
struct Arguments {
  Format format() const {
    return json         ? Format::kJson
           : prometheus ? Format::kPrometheus
                        : Format::kText;
  }

  std::string array;
  std::string first;  // The first positional argument, other than `array`.
  std::string second;
  std::vector<std::string> words;    // A list of positional arguments.
  std::vector<std::string> options;  // Each -o NAME=VALUE, as it was typed.
  std::string settings;  // `options`, once checked, one on each line.
  ArrayPlan plan;
  PlanArguments planning;
  MonitorArguments monitoring;
  bool json = false;
  bool prometheus = false;
  bool files_mode = false;
  bool force = false;
  bool accept_loss = false;
  bool spare = false;
  bool wait = false;
};

// Returns the fewest insertions, deletions, changes and swaps of neighbours
// that turn `one` into `other`.
size_t Distance(std::string_view one, std::string_view other) {
  std::vector<std::vector<size_t>> costs(one.size() + 1,
                                         std::vector<size_t>(other.size() + 1));
  std::iota(costs[0].begin(), costs[0].end(), 0);
  for (size_t i = 1; i <= one.size(); ++i) {
    costs[i][0] = i;
    for (size_t j = 1; j <= other.size(); ++j) {
      costs[i][j] = std::min(
          {costs[i - 1][j] + 1, costs[i][j - 1] + 1,
           costs[i - 1][j - 1] + (one[i - 1] == other[j - 1] ? 0 : 1)});
      if (i > 1 && j > 1 && one[i - 1] == other[j - 2] &&
          one[i - 2] == other[j - 1])
        costs[i][j] = std::min(costs[i][j], costs[i - 2][j - 2] + 1);
    }
  }
  return costs.back().back();
}

// Returns the command that `word` was probably meant to be, or an empty string.
std::string Suggest(const std::string& word,
                    const std::vector<std::string>& commands) {
  const std::map<std::string, std::string> other_names = {
      {"backup", "checkpoint"}, {"check", "scrub"},
      {"config", "set"},        {"copy", "cp"},
      {"delete", "rm"},         {"exec", "run"},
      {"fsck", "scrub"},        {"help", "--help"},
      {"info", "status"},       {"init", "create"},
      {"list", "ls"},           {"move", "mv"},
      {"grow", "add"},          {"shrink", "remove"},
      {"rename", "mv"},         {"snapshot", "checkpoint"},
      {"version", "--version"}, {"wipe", "destroy"}};
  if (const auto known = other_names.find(word); known != other_names.end())
    return known->second;
  const auto distance = [&word](const std::string& command) {
    return word.size() >= 3 && command.starts_with(word)
               ? 1
               : Distance(word, command);
  };
  const std::string nearest = std::ranges::min(commands, {}, distance);
  return distance(nearest) <= (word.size() + 2) / 3 ? nearest : "";
}

class Parser {
 public:
  Parser() {
    app_.set_version_flag("--version", "kvraid " KVRAID_VERSION);
    app_.require_subcommand(1);
    AddPlan();
    AddSetup();
    AddInspection();
    AddRepair();
    AddReshaping();
    AddFiles();
    AddDatabases();
  }

  int Run(int argc, char** argv) {
    if (argc > 1 && argv[1][0] != '-') {
      if (const Status status = CheckCommand(argv[1]); !status.ok())
        return Fail(status, kExitUsage);
    }
    try {
      app_.parse(argc, argv);
    } catch (const CLI::ParseError& error) {
      if (error.get_exit_code() == 0) return app_.exit(error);
      Fail(Status::InvalidArgument(
          std::string(error.what()) + "; see `kvraid " +
          (argc > 1 && argv[1][0] != '-' ? argv[1] + std::string(" ") : "") +
          "--help`"));
      return argc > 1 && std::string_view(argv[1]) == "status" ? kExitCannotTell
                                                               : kExitUsage;
    }
    ArrayOptions checked;
    for (const std::string& option : args_.options) {
      const size_t equals = option.find('=');
      const Status status =
          equals == std::string::npos
              ? Status::InvalidArgument("-o takes NAME=VALUE, not " +
                                        Quoted(option))
              : checked.Set(option.substr(0, equals),
                            option.substr(equals + 1));
      if (!status.ok()) return Fail(status, kExitUsage);
      args_.settings += option + "\n";
    }
    return actions_.at(app_.get_subcommands().front())();
  }

 private:
  Status CheckCommand(const std::string& word) const {
    std::vector<std::string> commands;
    for (const CLI::App* command : app_.get_subcommands({}))
      commands.push_back(command->get_name());
    if (std::ranges::count(commands, word) > 0) return Status::OK();
    const std::string meant = Suggest(Lowercase(word), commands);
    return Status::InvalidArgument(
        Quoted(word) + " is not a command; " +
        (meant.empty() ? "see `kvraid --help`"
                       : "did you mean `kvraid " + meant + "`?"));
  }

  void AddPair(CLI::App* command, const char* first, const char* second) {
    command->add_option(first, args_.first)->required();
    command->add_option(second, args_.second, "It must not exist")->required();
    AddJson(command);
  }

  CLI::App* Add(const char* name, const char* help,
                std::function<int()> action) {
    CLI::App* command = app_.add_subcommand(name, help);
    actions_[command] = std::move(action);
    return command;
  }

  CLI::App* AddOnArray(const char* name, const char* help,
                       std::function<int()> action) {
    CLI::App* command = Add(name, help, std::move(action));
    command->add_option("ARRAY", args_.array, "The array's directory")
        ->required();
    return command;
  }

  CLI::Option* AddJson(CLI::App* command) {
    return command->add_flag("--json", args_.json, "Print JSON");
  }

  void AddOptions(CLI::App* command) {
    command
        ->add_option("-o,--option", args_.options,
                     "Set an option; see `kvraid options`")
        ->type_name("NAME=VALUE")
        ->allow_extra_args(false);
  }

  void AddNewDeviceFlags(CLI::App* command, const char* size_help) {
    NewDeviceOptions& options = args_.plan.new_device;
    const auto parse = [&options](const std::string& text) {
      const Status status = ParseSize(text, &options.file_size);
      if (!status.ok()) throw CLI::ValidationError("--size", MessageOf(status));
    };
    command->add_option_function<std::string>("--size", parse, size_help)
        ->type_name("SIZE");
    command->add_flag("--force", options.force,
                      "Overwrite what a device holds, unless it is mounted");
  }

  void AddPlan() {
    PlanArguments& given = args_.planning;
    CLI::App* plan = Add("plan", "Compare the geometries that fit", [this] {
      return PlanCommand(args_.planning, args_.format());
    });
    plan->add_option("--devices", given.devices, "How many")->required();
    plan->add_option("--size", given.size, "Of each, as in 4T")->required();
    plan->add_option("--failure-rate", given.failure_rate, "In a year")
        ->capture_default_str();
    plan->add_option("--rebuild-speed", given.rebuild_speed, "Bytes a second")
        ->capture_default_str();
    AddJson(plan);
  }

  void AddSetup() {
    ArrayPlan& plan = args_.plan;
    CLI::App* create = AddOnArray("create", "Make an array", [this] {
      args_.plan.settings = args_.settings;
      return CreateCommand(args_.array, args_.plan);
    });
    create
        ->add_option("DEVICE", plan.devices,
                     "Drives, NVMe Key Value namespaces, files, or "
                     "rados://POOL/NAMESPACE")
        ->required();
    create
        ->add_option("--data", plan.geometry.data,
                     "Data chunks in a group; 1 mirrors")
        ->capture_default_str();
    create
        ->add_option("--parity", plan.geometry.parity,
                     "Devices that may be lost")
        ->capture_default_str();
    create->add_option("--spare", plan.spares, "A hot spare")
        ->type_name("DEVICE")
        ->allow_extra_args(false);
    AddNewDeviceFlags(create, "Size of each file to make, 64M at least");
    AddOptions(create);

    CLI::App* assemble = AddOnArray(
        "assemble", "Make an array's directory again from its devices", [this] {
          return AssembleCommand(args_.array, args_.words, args_.accept_loss);
        });
    assemble
        ->add_option("DEVICE", args_.words,
                     "In any order; some may be left out")
        ->required();
    assemble->add_flag(
        "--accept-loss", args_.accept_loss,
        "Give up the writes that only the other devices may have");

    CLI::App* set = AddOnArray(
        "set", "Change options, at once where that can be done", [this] {
          return SetCommand(args_.array, args_.words, args_.format());
        });
    set->add_option("SETTING", args_.words, "NAME=VALUE; see `kvraid options`")
        ->required();
    AddJson(set);

    CLI::App* destroy = AddOnArray(
        "destroy", "Erase an array's devices, and remove its directory",
        [this] {
          return DestroyCommand(args_.array, args_.force, args_.format());
        });
    destroy->add_flag("-y,--yes", args_.force, "Do not ask first");
    AddJson(destroy);

    CLI::App* run =
        Add("run", "Run a RocksDB program, with every array in its reach",
            [this] { return RunCommand(args_.settings, args_.words); });
    AddOptions(run);
    run->add_option("PROGRAM", args_.words,
                    "After --, the program and its arguments")
        ->required();
    run->positionals_at_end();
  }

  void AddInspection() {
    CLI::App* status = AddOnArray(
        "status",
        "Show health and space; exit 0 healthy, 1 degraded, 2 failed, 4 "
        "unknown",
        [this] { return StatusCommand(args_.array, args_.format()); });
    status
        ->add_flag("--prometheus", args_.prometheus, "Print Prometheus metrics")
        ->excludes(AddJson(status));

    MonitorArguments& given = args_.monitoring;
    CLI::App* monitor = AddOnArray(
        "monitor", "Watch an array, and run a command when its health changes",
        [this] {
          return MonitorCommand(args_.array, args_.monitoring, args_.format());
        });
    monitor
        ->add_option("--exec", given.command,
                     "For the shell, with KVRAID_ARRAY, KVRAID_STATE, "
                     "KVRAID_PREVIOUS_STATE and KVRAID_PROBLEMS set")
        ->type_name("COMMAND");
    monitor
        ->add_option("--metrics", given.metrics_file,
                     "Keep Prometheus metrics in this file")
        ->type_name("FILE");
    monitor->add_option("--interval", given.interval, "Seconds between looks")
        ->check(CLI::Range(0.01, 86400.0))
        ->capture_default_str();
    monitor->add_flag("--once", given.once, "Look once, and exit");
    AddJson(monitor);

    Add("options", "List the options", [] {
      std::vector<std::vector<std::string>> rows = {
          {"NAME", "UNIT", "DEFAULT", "MEANING", "SET"}};
      for (const OptionInfo& option : OptionTable()) {
        rows.push_back({std::string(option.name), std::string(option.unit),
                        std::string(option.default_value),
                        std::string(option.help),
                        option.copy_live != nullptr ? "at once" : "at open"});
      }
      PrintTable(rows);
      return 0;
    });
  }

  void AddRepair() {
    AddJson(AddOnArray("gc", "Collect garbage now", [this] {
      return GcCommand(args_.array, args_.format());
    }));
    AddJson(AddOnArray("scrub", "Check every chunk, and repair", [this] {
      return ScrubCommand(args_.array, args_.format());
    }));
    AddJson(AddOnArray(
        "rebuild", "Bring returned, faulted and spare devices up to date",
        [this] { return RebuildCommand(args_.array, args_.format()); }));
    CLI::App* replace =
        AddOnArray("replace", "Put a new device in an old one's place", [this] {
          return ReplaceCommand(args_.array, args_.first, args_.second,
                                args_.plan.new_device, args_.format());
        });
    replace
        ->add_option("OLD", args_.first,
                     "Its path, or its number in `kvraid status`")
        ->required();
    replace->add_option("NEW", args_.second)->required();
    AddNewDeviceFlags(replace,
                      "Size of a file to make; by default the old one's");
    AddJson(replace);
  }

  void AddReshaping() {
    CLI::App* add =
        AddOnArray("add", "Add devices, and spread the data over them", [this] {
          return AddCommand(args_.array,
                            {args_.words, args_.plan.new_device, args_.spare},
                            args_.wait, args_.format());
        });
    add->add_option("DEVICE", args_.words)->required();
    add->add_flag("--spare", args_.spare,
                  "Keep them to take the place of devices that fail");
    add->add_flag("--wait", args_.wait,
                  "Wait until a running application has spread the data");
    AddNewDeviceFlags(
        add, "Size of each file to make; by default the largest device's");
    AddJson(add);

    CLI::App* remove = AddOnArray(
        "remove", "Move a device's data to the others, and take it out",
        [this] {
          return RemoveDeviceCommand(args_.array, args_.first, args_.format());
        });
    remove
        ->add_option("DEVICE", args_.first,
                     "Its path, or its number in `kvraid status`")
        ->required();
    AddJson(remove);
  }

  void AddFiles() {
    CLI::App* list = Add("ls", "List a directory on an array", [this] {
      return ListCommand(args_.first, args_.format());
    });
    list->add_option("PATH", args_.first)->required();
    AddJson(list);

    Add("cat", "Print a file on an array, such as a database's LOG",
        [this] { return CatCommand(args_.first); })
        ->add_option("PATH", args_.first)
        ->required();

    CLI::App* remove = Add(
        "rm", "Delete databases, checkpoints or backups on an array, for good",
        [this] { return RemoveCommand(args_.words, args_.format()); });
    remove->add_option("PATH", args_.words)->required();
    AddJson(remove);
    AddPair(Add("mv", "Rename one within its array, or recover a removed one",
                [this] {
                  return MoveCommand(args_.first, args_.second, args_.format());
                }),
            "SOURCE", "TARGET");
    CLI::App* copy = Add(
        "cp", "Copy one as it is: on an array, on to one, or off it", [this] {
          return CopyCommand(args_.first, args_.second, /*database_only=*/false,
                             args_.format());
        });
    AddPair(copy, "SOURCE", "TARGET");
    for (CLI::App* command : {remove, copy})
      command->add_flag("-r,-R,--recursive")->description("It always is");
  }

  void AddDatabases() {
    AddPair(Add("checkpoint", "Copy a database, open or not, as of this moment",
                [this] {
                  return CopyCommand(args_.first, args_.second,
                                     /*database_only=*/true, args_.format());
                }),
            "DATABASE", "TARGET");

    CLI::App* import =
        Add("import", "Copy a RocksDB database onto an array", [this] {
          return ImportCommand(args_.first, args_.second, args_.files_mode,
                               args_.format());
        });
    import->add_option("SOURCE_DB", args_.first)->required();
    import->add_option("TARGET", args_.second, "ARRAY/NAME")->required();
    import->add_flag("--files", args_.files_mode,
                     "Make it in files mode, as some options need");

    CLI::App* out =
        Add("export", "Copy a database off an array, as plain RocksDB", [this] {
          return ExportCommand(args_.first, args_.second, args_.format());
        });
    out->add_option("SOURCE", args_.first, "ARRAY/NAME")->required();
    out->add_option("TARGET_DB", args_.second)->required();

    CLI::App* repair =
        Add("repair", "Rebuild a database's damaged mapping from its values",
            [this] {
              return RepairCommand(args_.first, args_.force, args_.format());
            });
    repair->add_option("DATABASE", args_.first, "ARRAY/NAME")->required();
    repair->add_flag("--force", args_.force,
                     "Even if it seems sound; deleted keys may come back");
    for (CLI::App* command : {import, out, repair}) AddJson(command);
  }

  CLI::App app_{"RocksDB on an erasure-coded array of drives", "kvraid"};
  Arguments args_;
  std::map<const CLI::App*, std::function<int()>> actions_;
};

}  // namespace
}  // namespace kvraid

int main(int argc, char** argv) {
  kvraid::FailOnShortage(argc > 1 && std::string_view(argv[1]) == "status"
                             ? kvraid::kExitCannotTell
                             : 1);
  const int exit_code = kvraid::Parser().Run(argc, argv);
  // Stop serving the requests that other processes may be making of an array
  // that this one holds.
  kvraid::BackgroundWork::End();
  // Close the arrays here, since the exit handler would not wait long enough
  // for a large one.
  kvraid::Mounts().Finish();
  return exit_code;
}
