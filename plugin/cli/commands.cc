#include "plugin/cli/commands.h"

#include <cstdio>
#include <nlohmann/json.hpp>

#include "kvraid/settings/text.h"
#include "kvraid/setup/device_checks.h"
#include "plugin/admin/control.h"
#include "plugin/admin/status.h"
#include "plugin/cli/last_status.h"
#include "plugin/cli/metrics.h"
#include "plugin/cli/status_output.h"
#include "plugin/cli/terminal.h"
#include "plugin/env/process.h"

namespace kvraid {
namespace {

constexpr size_t kLongestKeyShown = 400;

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
      return Printable(
          Abridged(key[name].get<std::string>(), kLongestKeyShown));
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

// Makes a "scrub", "rebuild" or "replace" request, prints its report, and
// returns the exit code. `replaced` is the path of the new device of a
// replacement. If that device is online, it is no failure that the array is
// still degraded.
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

// Returns a member's number as it is, and makes a device's path absolute, since
// the holder may have another working directory.
std::string MemberName(const std::string& device) {
  uint64_t number = 0;
  return ParseNumber(device, &number).ok() ? device : DevicePath(device);
}

// Makes a request that adds or removes devices, and prints the status after it.
int Reshape(const std::string& array, const Message& request, Format format) {
  Message answer;
  if (Status status = Ask(array, request, &answer); !status.ok())
    return Fail(status);
  format == Format::kJson ? PrintJson(answer) : PrintStatus(answer);
  return 0;
}

}  // namespace

Status Ask(const std::string& array, const Message& request, Message* answer) {
  ProgressBar bar(request["operation"]);
  return AskArray(CanonicalPath(array), request, bar.AsProgress(), answer);
}

Status Locate(const std::string& path, ArrayPath* found) {
  *found = Mounts().Locate(path);
  return found->on_array()
             ? Status::OK()
             : Status::InvalidArgument(path, "is not on a KVRAID array");
}

Status FetchStatus(const std::string& array, bool count, Message* status) {
  ArrayReport failed;
  Status asked =
      LookAtArray(CanonicalPath(array),
                  {{"operation", "status"}, {"count", count}}, status, &failed);
  if (asked.ok() || failed.failure.empty()) return asked;
  DescribeArray(failed, status);
  return Status::OK();
}

int StatusCommand(const std::string& array, Format format) {
  Message status;
  if (const Status asked = FetchStatus(array, /*count=*/true, &status);
      !asked.ok()) {
    const bool denied =
        MessageOf(asked).ends_with(std::generic_category().message(EACCES));
    if (!denied) return Fail(asked, kExitCannotTell);
    if (!ReadLastStatus(array, &status))
      return Fail(Status::IOError(MessageOf(asked),
                                  "this user gets the status of an idle array "
                                  "only while `kvraid monitor` runs"),
                  kExitCannotTell);
  }
  switch (format) {
    case Format::kText:
      PrintStatus(status);
      break;
    case Format::kJson:
      PrintJson(status);
      break;
    case Format::kPrometheus:
      std::fputs(AsPrometheus(status).c_str(), stdout);
      break;
  }
  return status["state"] == "healthy"    ? 0
         : status["state"] == "degraded" ? 1
                                         : 2;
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
  return Repair(array,
                {{"operation", "replace"},
                 {"old", MemberName(old_device)},
                 {"new", DevicePath(new_device)},
                 {"size", options.file_size},
                 {"force", options.force}},
                format, DevicePath(new_device));
}

int AddCommand(const std::string& array, const Addition& addition, bool wait,
               Format format) {
  std::vector<std::string> paths = addition.devices;
  std::ranges::transform(paths, paths.begin(), DevicePath);
  return Reshape(array,
                 {{"operation", "add"},
                  {"devices", paths},
                  {"size", addition.options.file_size},
                  {"force", addition.options.force},
                  {"spare", addition.spare},
                  {"wait", wait}},
                 format);
}

int RemoveDeviceCommand(const std::string& array, const std::string& device,
                        Format format) {
  return Reshape(
      array, {{"operation", "drain"}, {"device", MemberName(device)}}, format);
}

}  // namespace kvraid
