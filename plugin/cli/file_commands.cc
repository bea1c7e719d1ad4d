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
Status LocateItself(const std::string& path, ArrayPath* found) {
  std::error_code ignored;
  if (std::filesystem::is_symlink(path, ignored))
    return Status::InvalidArgument(
        path, "is a link to " + CanonicalPath(path) + "; name that instead");
  return Locate(path, found);
}

}  // namespace

int ListCommand(const std::string& path, Format format) {
  ArrayPath found;
  Message answer;
  Status status = Locate(path, &found);
  if (status.ok())
    status = LookAtArray(
        found.root, {{"operation", "list"}, {"path", found.below}}, &answer);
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
  ArrayPath found;
  if (Status status = Locate(path, &found); !status.ok()) return Fail(status);
  // Holding the guest keeps the array open between requests, however slowly the
  // output is read.
  std::shared_ptr<Guest> guest;
  if (Status status = Guest::Of(Mounts(), found.root, &guest); !status.ok())
    return Fail(status);
  for (uint64_t offset = 0;;) {
    Message answer;
    const Status status = LookAtArray(
        found.root,
        {{"operation", "read"}, {"path", found.below}, {"offset", offset}},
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
    ArrayPath found;
    Message answer;
    Status status = LocateItself(path, &found);
    if (status.ok())
      status = Ask(found.root, {{"operation", "remove"}, {"path", found.below}},
                   &answer);
    if (status.ok()) {
      removed.push_back(ChildOf(found.root, found.below));
    } else {
      exit_code = Fail(status);
    }
  }
  if (format == Format::kJson) PrintJson({{"removed", removed}});
  return exit_code;
}

int MoveCommand(const std::string& from, const std::string& to, Format format) {
  ArrayPath source;
  const ArrayPath target = Mounts().Locate(to);
  Message answer;
  Status status = LocateItself(from, &source);
  if (target.root != source.root && (status.ok() || target.on_array()))
    status = Status::InvalidArgument(
        "`kvraid mv` works within one array; use `kvraid cp`, and then remove "
        "the source");
  if (status.ok())
    status = Ask(
        source.root,
        {{"operation", "move"}, {"from", source.below}, {"to", target.below}},
        &answer);
  if (!status.ok()) return Fail(status);
  if (format == Format::kJson)
    PrintJson({{"source", ChildOf(source.root, source.below)},
               {"target", ChildOf(target.root, target.below)}});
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
