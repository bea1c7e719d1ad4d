#include "plugin/cli/database_commands.h"

#include <cinttypes>
#include <cstdio>

#include "kvraid/settings_text.h"
#include "plugin/admin/transfer.h"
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

}  // namespace kvraid
