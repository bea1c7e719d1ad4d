#include "plugin/cli/database_commands.h"

#include <cinttypes>
#include <cstdio>

#include "kvraid/settings_text.h"
#include "plugin/admin/repair.h"
#include "plugin/admin/transfer.h"
#include "plugin/cli/commands.h"
#include "plugin/cli/terminal.h"

namespace kvraid {
namespace {

int Transfer(
    const char* label,
    const std::function<Status(const Progress&, TransferReport*)>& transfer) {
  TransferReport report;
  const Status status = transfer(ProgressBar(label).AsProgress(), &report);
  if (!status.ok()) return Fail(status);
  std::printf("copied %" PRIu64 " keys, %s, in %" PRIu64 " column families\n",
              report.keys, FormatSize(report.bytes).c_str(),
              report.column_families);
  return 0;
}

}  // namespace

int ImportCommand(const std::string& source, const std::string& target,
                  bool files_mode) {
  return Transfer(
      "import", [&](const Progress& progress, TransferReport* report) {
        return ImportDatabase(source, target, files_mode, progress, report);
      });
}

int ExportCommand(const std::string& source, const std::string& target) {
  return Transfer("export",
                  [&](const Progress& progress, TransferReport* report) {
                    return ExportDatabase(source, target, progress, report);
                  });
}

int RepairCommand(const std::string& path, bool force) {
  MappingRepairReport report;
  const Status status =
      RepairMapping(path, force, ProgressBar("repair").AsProgress(), &report);
  if (!status.ok()) return Fail(status);
  if (report.was_sound) {
    std::puts(
        "its mapping is sound, and was left alone; --force repairs it all the "
        "same");
    return 0;
  }
  std::printf("read %" PRIu64 " records; %" PRIu64
              " were newer than what was salvaged, and were restored\n",
              report.records, report.restored);
  std::printf(
      "What it cannot know:\n"
      "  - deletions that only lost files held: those keys may be back;\n"
      "  - small values, merges and ingested data that only lost files held: "
      "those\n"
      "    keys are gone, or have an older value;\n"
      "  - the order of a record and a salvaged small value, merge or "
      "deletion: the\n"
      "    salvaged one was kept, over %" PRIu64
      " records;\n"
      "  - whether a batch was completed: it may be there in part.\n"
      "Files that could not be read are in the database's directory lost/.\n",
      report.uncertain);
  for (const std::string& file : report.unreadable_files) {
    std::printf("given up: what could not be read of %s\n",
                Printable(file).c_str());
  }
  for (const std::string& family : report.renamed_families) {
    std::printf("A column family's name was lost; it is now %s\n",
                family.c_str());
  }
  if (report.unreadable_groups == 0) return 0;
  return Fail(Status::Corruption(std::to_string(report.unreadable_groups) +
                                 " groups could not be read in full"),
              kExitDataLost);
}

}  // namespace kvraid
