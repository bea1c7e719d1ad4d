#include "plugin/cli/commands.h"

#include <cstdio>
#include <ctime>
#include <nlohmann/json.hpp>

#include "kvraid/settings_text.h"
#include "plugin/admin/control.h"
#include "plugin/admin/operations.h"
#include "plugin/cli/status_output.h"
#include "plugin/cli/terminal.h"

namespace kvraid {
namespace {

Status Ask(const std::string& array, const Message& request, Message* answer) {
  ProgressBar bar(request["operation"]);
  return AskArray(CanonicalPath(array), request, bar.AsProgress(), answer);
}

// Finds the array that `path` is on, and the path below its root.
Status Locate(const std::string& path, std::string* array, std::string* below) {
  const std::string canonical = CanonicalPath(path);
  *array = HostDirectory::Enclosing(canonical);
  if (array->empty())
    return Status::InvalidArgument(path, "is not on a KVRAID array");
  *below = canonical.substr(std::min(canonical.size(), array->size() + 1));
  return Status::OK();
}

int ShowSummary(const std::string& array) {
  Message status;
  if (Status asked = Ask(array, {{"operation", "status"}}, &status);
      !asked.ok()) {
    return Fail(asked);
  }
  PrintStatus(status);
  return 0;
}

void PrintRepair(const Message& answer) {
  std::vector<std::vector<std::string>> rows = {{"DEVICE", "STATE",
                                                 "CHUNKS CHECKED", "REWRITTEN",
                                                 "BYTES", "METADATA MENDED"}};
  for (const Message& device : answer["devices"]) {
    const Message& work = device["repair"];
    rows.push_back(
        {device["path"], device["state"], work["chunks_checked"].dump(),
         work["chunks_written"].dump(), FormatSize(work["bytes_written"]),
         work["metadata_mended"].dump()});
  }
  PrintTable(rows);
  std::puts("");
  for (const std::string file : answer["lost_files"]) {
    std::printf("lost: part of the file %s\n", Printable(file).c_str());
  }
  for (const Message& key : answer["lost_keys"]) {
    const auto text = [&](const char* name) {
      return Printable(key[name].get<std::string>());
    };
    std::printf("lost: database %s, column family %s, key %s (0x%s)\n",
                text("database").c_str(), text("column_family").c_str(),
                text("key").c_str(), text("key_hex").c_str());
  }
  if (const size_t more =
          answer["lost_key_count"].get<size_t>() - answer["lost_keys"].size()) {
    std::printf("lost: %zu more keys\n", more);
  }
  PrintHealth(answer);
}

// `replaced` is the one device whose state decides the outcome, if there is
// one.
int Repair(const std::string& array, const Message& request, Format format,
           const std::string& replaced = {}) {
  Message answer;
  if (Status status = Ask(array, request, &answer); !status.ok())
    return Fail(status);
  format == Format::kJson ? PrintJson(answer) : PrintRepair(answer);
  if (answer["lost_groups"] > 0) {
    return Fail(Status::Corruption("some data is beyond repair"),
                kExitDataLost);
  }
  if (answer.value("unreadable_groups", 0) > 0) {
    return Fail(
        Status::IOError("some data cannot be read until devices are back"));
  }
  for (const Message& device : answer["devices"]) {
    if (device["path"] == replaced && device["state"] == "online") return 0;
  }
  return answer["state"] == "healthy"
             ? 0
             : Fail(Status::IOError("the array is still degraded"));
}

}  // namespace

int CreateCommand(const std::string& array, const ArrayPlan& plan) {
  const Status status = CreateArray(array, plan);
  return status.ok() ? ShowSummary(array) : Fail(status);
}

int AssembleCommand(const std::string& array,
                    const std::vector<std::string>& devices, bool accept_loss) {
  Losses losses;
  Status status =
      AssembleArray(array, devices, {}, accept_loss ? &losses : nullptr);
  if (status.ok() && accept_loss)
    status = Array::AcceptLosses(array, {}, &losses);
  for (const std::string& loss : losses)
    std::printf("given up: %s\n", Printable(loss).c_str());
  return status.ok() ? ShowSummary(array) : Fail(status);
}

int StatusCommand(const std::string& array, Format format) {
  Message status;
  ArrayReport failed;
  const Status asked = AskArray(CanonicalPath(array), {{"operation", "status"}},
                                IgnoreProgress, &status, &failed);
  if (!asked.ok()) {
    if (failed.failure.empty()) return Fail(asked, kExitCannotTell);
    DescribeArray(failed, &status);
  }
  switch (format) {
    case Format::kText:
      PrintStatus(status);
      break;
    case Format::kJson:
      PrintJson(status);
      break;
    case Format::kPrometheus:
      PrintPrometheus(status);
      break;
  }
  return status["state"] == "healthy"    ? 0
         : status["state"] == "degraded" ? 1
                                         : 2;
}

int ListCommand(const std::string& path, Format format) {
  std::string array;
  std::string below;
  Message answer;
  Status status = Locate(path, &array, &below);
  if (status.ok())
    status = Ask(array, {{"operation", "list"}, {"path", below}}, &answer);
  if (!status.ok()) return Fail(status);
  if (format == Format::kJson) {
    PrintJson(answer);
    return 0;
  }
  for (const Message& entry : answer["entries"]) {
    const time_t modified = entry["modified"];
    std::tm local{};
    char when[32] = {};
    std::strftime(when, sizeof when, "%F %R", localtime_r(&modified, &local));
    std::printf("%12s  %s  %s%s\n", entry["size_bytes"].dump().c_str(), when,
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
  for (uint64_t offset = 0;;) {
    Message answer;
    const Status status =
        Ask(array, {{"operation", "read"}, {"path", below}, {"offset", offset}},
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

int GcCommand(const std::string& array, Format format) {
  Message answer;
  if (Status status = Ask(array, {{"operation", "gc"}}, &answer);
      !status.ok()) {
    return Fail(status);
  }
  if (format == Format::kJson) {
    PrintJson(answer);
  } else {
    std::printf("%s were in use, and now %s\n",
                FormatSize(answer["used_bytes_before"]).c_str(),
                FormatSize(answer["used_bytes_after"]).c_str());
  }
  int exit_code = 0;
  for (const Message& database : answer["databases"]) {
    const std::string path = database["path"];
    const std::string error = database["error"];
    if (!error.empty()) {
      exit_code = Fail(Status::IOError(path + " was not collected: " + error));
    } else if (database["limited"] && format == Format::kText) {
      std::printf(
          "%s: without its application's comparator, only values that no file "
          "refers to were freed; run this while the application has it open to "
          "free the rest\n",
          Printable(path).c_str());
    }
  }
  return exit_code;
}

int RebuildCommand(const std::string& array, Format format) {
  return Repair(array, {{"operation", "rebuild"}}, format);
}

int ScrubCommand(const std::string& array, Format format) {
  return Repair(array, {{"operation", "scrub"}}, format);
}

int ReplaceCommand(const std::string& array, const std::string& old_device,
                   const std::string& new_device,
                   const NewDeviceOptions& options, Format format) {
  // The application may have another working directory.
  uint64_t number = 0;
  const bool by_number = ParseNumber(old_device, &number).ok();
  return Repair(array,
                {{"operation", "replace"},
                 {"old", by_number ? old_device : DevicePath(old_device)},
                 {"new", DevicePath(new_device)},
                 {"size", options.file_size},
                 {"force", options.force}},
                format, DevicePath(new_device));
}

}  // namespace kvraid
