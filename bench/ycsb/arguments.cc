#include "bench/ycsb/arguments.h"

namespace kvraid::ycsb {
namespace {

constexpr std::string_view kHelp =
    R"(usage: kvraid-bench ycsb [load] [run] TARGET [FLAGS]

Runs YCSB's core workload, and checks every record that it reads.

Targets
  kvraid, kvraid-files, mirror   on the array -dir, which `load` makes from the
                                 -device paths unless it exists
  rocksdb, blobdb                in the directory -dir
  hashing, replication, splitting, kvmd-packing, stripefinder, small-write
                                 on the -device paths, or else in memory

Flags
  -P FILE         read a property file
  -p NAME=VALUE   set a property; docs/ycsb.md lists them
  -threads N      client threads
  -target N       most operations a second
  -s              print progress every 10 seconds
  -dir PATH       the array, or the database's directory
  -device PATH    once for each device. I/O to block devices is taken from the
                  kernel's counters; for rocksdb and blobdb that is its only use
  -json           print JSON in place of YCSB's format
  -load, -t, -db TARGET   YCSB's other way to give the phase and the target
)";

// Takes `word` if it is a phase, or a flag that has no value. Returns false
// otherwise.
bool TakeSwitch(std::string_view word, Arguments* arguments,
                std::vector<std::string>* assignments) {
  if (word == "load" || word == "-load") {
    arguments->phases.push_back(Phase::kLoad);
  } else if (word == "run" || word == "-t") {
    arguments->phases.push_back(Phase::kRun);
  } else if (word == "-json") {
    arguments->json = true;
  } else if (word == "-help" || word == "-h") {
    arguments->help = true;
  } else if (word == "-s") {
    assignments->push_back("status=true");
  } else {
    return false;
  }
  return true;
}

Status TakeFlag(std::string_view flag, const std::string& value,
                Arguments* arguments, std::vector<std::string>* assignments) {
  if (flag == "-P") return arguments->properties.Load(value);
  if (flag == "-p") {
    assignments->push_back(value);
  } else if (flag == "-threads") {
    assignments->push_back("threadcount=" + value);
  } else if (flag == "-target") {
    assignments->push_back("target=" + value);
  } else if (flag == "-db") {
    arguments->target.name = value;
  } else if (flag == "-dir") {
    arguments->target.directory = value;
  } else if (flag == "-device") {
    arguments->target.devices.push_back(value);
  } else {
    return Status::InvalidArgument("there is no flag " + std::string(flag));
  }
  return Status::OK();
}

Status Complete(Arguments* arguments) {
  const std::vector<Phase>& phases = arguments->phases;
  if (phases.empty() ||
      (phases.size() > 1 && phases != std::vector{Phase::kLoad, Phase::kRun})) {
    return Status::InvalidArgument("give the phases: load, run, or load run");
  }
  Target& target = arguments->target;
  if (target.name.empty()) {
    return Status::InvalidArgument("give a target; --help lists them");
  }
  target.create = phases.front() == Phase::kLoad;
  // YCSB's own RocksDB binding takes the directory from this property.
  std::string directory;
  arguments->properties.Get("rocksdb.dir", &directory);
  if (target.directory.empty()) target.directory = directory;
  return Status::OK();
}

}  // namespace

std::string_view HelpText() { return kHelp; }

Status ParseArguments(const std::vector<std::string>& words,
                      Arguments* arguments) {
  std::vector<std::string> assignments;
  for (size_t i = 0; i < words.size(); ++i) {
    std::string_view word = words[i];
    if (word.starts_with("--")) word.remove_prefix(1);
    if (TakeSwitch(word, arguments, &assignments)) continue;
    if (!word.starts_with('-')) {
      if (!arguments->target.name.empty()) {
        return Status::InvalidArgument(
            "two targets: " + arguments->target.name + " and " + words[i]);
      }
      arguments->target.name = word;
    } else if (i + 1 == words.size()) {
      return Status::InvalidArgument(words[i], "unknown, or lacks its value");
    } else {
      KVRAID_RETURN_IF_ERROR(
          TakeFlag(word, words[++i], arguments, &assignments));
    }
  }
  for (const std::string& assignment : assignments) {
    KVRAID_RETURN_IF_ERROR(arguments->properties.Assign(assignment));
  }
  return arguments->help ? Status::OK() : Complete(arguments);
}

}  // namespace kvraid::ycsb
