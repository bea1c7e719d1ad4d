#include "plugin/cli/database_commands.h"

#include <cstdio>
#include <nlohmann/json.hpp>

#include "devices/base/host_files.h"
#include "kvraid/settings/text.h"
#include "plugin/admin/transfer.h"
#include "plugin/cli/status_output.h"
#include "plugin/cli/terminal.h"
#include "plugin/env/process.h"

namespace kvraid {
namespace {

int PrintTransfer(const Message& report, Format format) {
  if (format == Format::kJson) {
    PrintJson(report);
    return 0;
  }
  std::printf("copied %s keys, %s, in %s column families\n",
              report["keys"].dump().c_str(),
              FormatSize(report["bytes"]).c_str(),
              report["column_families"].dump().c_str());
  if (report["merge_operands"] > 0)
    std::printf(
        "%s merge operands were carried over, for the application to apply\n",
        report["merge_operands"].dump().c_str());
  return 0;
}

void PrintRepair(const Message& report) {
  if (report["was_sound"]) {
    std::puts(
        "its mapping is sound, and was left alone; --force repairs it all the "
        "same");
    return;
  }
  std::printf(
      "read %s records; %s were newer than what was salvaged, and were "
      "restored\n",
      report["records"].dump().c_str(), report["restored"].dump().c_str());
  std::printf(
      "What it cannot know:\n"
      "  - deletions that only lost files held: those keys may be back;\n"
      "  - small values, merges and ingested data that only lost files held: "
      "those\n"
      "    keys are gone, or have an older value;\n"
      "  - the order of a record and a salvaged small value, merge or "
      "deletion, or\n"
      "    whether a transaction committed: what was salvaged was kept, over "
      "%s\n"
      "    records;\n"
      "  - whether a batch was completed: it may be there in part.\n"
      "Files that could not be read are in the database's directory lost/.\n",
      report["uncertain"].dump().c_str());
  for (const std::string file : report["unreadable_files"]) {
    std::printf("given up: what could not be read of %s\n",
                Printable(file).c_str());
  }
  for (const std::string family : report["renamed_families"]) {
    std::printf("A column family's name was lost; it is now %s\n",
                family.c_str());
  }
}

}  // namespace

int ImportCommand(const std::string& source, const std::string& target,
                  bool files_mode, Format format) {
  const auto [array, below] = Mounts().Locate(target);
  Message report;
  if (below.empty())
    return Fail(
        Status::InvalidArgument(target, "is not of the form ARRAY/NAME"));
  // The holder may have another working directory.
  const Status status = Ask(array,
                            {{"operation", "import"},
                             {"source", CanonicalPath(source)},
                             {"target", CanonicalPath(target)},
                             {"files", files_mode}},
                            &report);
  return status.ok() ? PrintTransfer(report, format) : Fail(status);
}

int ExportCommand(const std::string& source, const std::string& target,
                  Format format) {
  TransferReport transferred;
  Message report;
  const Status status = ExportDatabase(
      source, target, ProgressBar("export").AsProgress(), &transferred);
  DescribeTransfer(transferred, &report);
  return status.ok() ? PrintTransfer(report, format) : Fail(status);
}

int RepairCommand(const std::string& path, bool force, Format format) {
  ArrayPath found;
  Message report;
  Status status = Locate(path, &found);
  if (status.ok())
    status = Ask(found.root,
                 {{"operation", "repair"},
                  {"database", CanonicalPath(path)},
                  {"force", force}},
                 &report);
  if (!status.ok()) return Fail(status);
  format == Format::kJson ? PrintJson(report) : PrintRepair(report);
  if (report["unreadable_groups"] == 0) return 0;
  return Fail(Status::Corruption(report["unreadable_groups"].dump() +
                                 " groups could not be read in full"),
              kExitDataLost);
}

}  // namespace kvraid
