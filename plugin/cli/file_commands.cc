#include "plugin/cli/file_commands.h"

#include <cinttypes>
#include <cstdio>
#include <filesystem>
#include <nlohmann/json.hpp>

#include "kvraid/settings/text.h"
#include "plugin/admin/control.h"
#include "plugin/admin/copy.h"
#include "plugin/cli/status_output.h"
#include "plugin/cli/terminal.h"
#include "plugin/env/process.h"
#include "plugin/share/guest.h"

namespace kvraid {
namespace {

// Does as Locate(), but refuses a symbolic link. To `rm` or `mv` a link would
// mean the link itself, which is not on the array.
Status LocateItself(const std::string& path, std::string* array,
                    std::string* below) {
  std::error_code ignored;
  if (std::filesystem::is_symlink(path, ignored))
    return Status::InvalidArgument(
        path, "is a link to " + CanonicalPath(path) + "; name that instead");
  return Locate(path, array, below);
}

}  // namespace

int ListCommand(const std::string& path, Format format) {
  std::string array;
  std::string below;
  Message answer;
  Status status = Locate(path, &array, &below);
  if (status.ok())
    status =
        LookAtArray(array, {{"operation", "list"}, {"path", below}}, &answer);
  if (!status.ok()) return Fail(status);
  if (format == Format::kJson) {
    PrintJson(answer);
    return 0;
  }
  for (const Message& entry : answer["entries"]) {
    std::printf("%12s  %s  %s%s\n", entry["size_bytes"].dump().c_str(),
                FormatTime(entry["modified"]).c_str(),
                Printable(entry["name"].get<std::string>()).c_str(),
                entry["kind"] == "directory" ? "/" : "");
  }
  return 0;
}

int CatCommand(const std::string& path) {
  std::string array;
  std::string below;
  if (Status status = Locate(path, &array, &below); !status.ok())
    return Fail(status);
  // Holding the guest keeps the array open between requests, however slowly the
  // output is read.
  std::shared_ptr<Guest> guest;
  if (Status status = Guest::Of(Mounts(), array, &guest); !status.ok())
    return Fail(status);
  for (uint64_t offset = 0;;) {
    Message answer;
    const Status status = LookAtArray(
        array, {{"operation", "read"}, {"path", below}, {"offset", offset}},
        &answer);
    if (!status.ok()) return Fail(status);
    const auto& bytes = answer["bytes"].get_ref<const std::string&>();
    if (std::fwrite(bytes.data(), 1, bytes.size(), stdout) != bytes.size()) {
      return Fail(ErrnoStatus("standard output", errno));
    }
    if (bytes.empty()) return 0;
    offset += bytes.size();
  }
}

int RemoveCommand(const std::vector<std::string>& paths, Format format) {
  Message removed = Message::array();
  int exit_code = 0;
  for (const std::string& path : paths) {
    std::string array;
    std::string below;
    Message answer;
    Status status = LocateItself(path, &array, &below);
    if (status.ok())
      status = Ask(array, {{"operation", "remove"}, {"path", below}}, &answer);
    if (status.ok()) {
      removed.push_back(ChildOf(array, below));
    } else {
      exit_code = Fail(status);
    }
  }
  if (format == Format::kJson) PrintJson({{"removed", removed}});
  return exit_code;
}

int MoveCommand(const std::string& from, const std::string& to, Format format) {
  std::string array;
  std::string source;
  std::string target_array;
  std::string target;
  Message answer;
  Status status = LocateItself(from, &array, &source);
  Mounts().Locate(to, &target_array, &target);
  if (target_array != array && (status.ok() || !target_array.empty()))
    status = Status::InvalidArgument(
        "`kvraid mv` works within one array; use `kvraid cp`, and then remove "
        "the source");
  if (status.ok())
    status =
        Ask(array, {{"operation", "move"}, {"from", source}, {"to", target}},
            &answer);
  if (!status.ok()) return Fail(status);
  if (format == Format::kJson)
    PrintJson({{"source", ChildOf(array, source)},
               {"target", ChildOf(array, target)}});
  return 0;
}

int CopyCommand(const std::string& from, const std::string& to,
                bool database_only, Format format) {
  CopyReport report;
  const Status status =
      Copy(from, to, database_only, ProgressBar("copy").AsProgress(), &report);
  if (!status.ok()) return Fail(status);
  if (format == Format::kJson) {
    PrintJson({{"source", CanonicalPath(from)},
               {"target", CanonicalPath(to)},
               {"shared", report.shared},
               {"copied_files", report.files},
               {"copied_bytes", report.bytes}});
  } else if (report.shared) {
    std::puts(
        "copied; the two share their data, and take more room only as they "
        "change");
  } else {
    std::printf("copied %" PRIu64 " files, %s\n", report.files,
                FormatSize(report.bytes).c_str());
  }
  return 0;
}

}  // namespace kvraid
