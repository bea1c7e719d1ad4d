#include "plugin/cli/status_output.h"

#include <cstdio>
#include <nlohmann/json.hpp>

#include "kvraid/settings_text.h"
#include "plugin/cli/terminal.h"

namespace kvraid {
namespace {

constexpr const char* kSpaceParts[] = {"live",   "garbage", "mapping",
                                       "parity", "padding", "free"};
constexpr const char* kErrorKinds[] = {"read", "write", "checksum", "slow"};

std::string Dump(const Message& message, int indent = -1) {
  return message.dump(indent, ' ', /*ensure_ascii=*/false,
                      Message::error_handler_t::replace);
}

void PrintField(const char* name, const std::string& text) {
  std::printf("%8s: %s\n", name, Printable(text).c_str());
}

std::string Size(const Message& object, const std::string& name) {
  return FormatSize(object.at(name + "_bytes"));
}

// What names the device in a command.
std::string NameOf(const Message& device) {
  const std::string path = device["path"];
  return path.empty() ? Dump(device["index"]) : path;
}

std::string ActionFor(const Message& status, const Message& device) {
  const std::string array = ShellWord(status["path"].get<std::string>());
  const std::string rebuild = "`kvraid rebuild " + array + "`";
  const std::string replace = "`kvraid replace " + array + " " +
                              ShellWord(NameOf(device)) + " NEW_DEVICE`";
  if (device["state"] == "missing") {
    return "bring it back and run " + rebuild + ", or run " + replace;
  }
  if (device["state"] == "faulted") {
    return "run " + replace + ", or " + rebuild + " to try it again";
  }
  return status["activity"].is_null() ? "run " + rebuild
                                      : "wait for the rebuild";
}

void PrintSpace(const Message& status) {
  const Message& space = status["space"];
  std::puts("");
  PrintField("space", Size(space, "used") + " of " + Size(space, "capacity") +
                          " used; room for " + Size(space, "available") +
                          " of new data");
  std::string parts;
  for (const char* part : kSpaceParts) {
    parts += (parts.empty() ? "" : ", ") + Size(space, part) + " " + part;
  }
  PrintField("of which", parts);
  if (status["databases"].empty()) return;

  std::vector<std::vector<std::string>> rows = {
      {"DATABASE", "MODE", "LIVE", "GARBAGE", "FILES"}};
  for (const Message& database : status["databases"]) {
    const std::string path = database["path"];
    rows.push_back(
        {path.empty() ? "." : path, database["mode"], Size(database, "live"),
         Size(database, "garbage"), Size(database, "mapping"),
         database["estimated"] ? "(an estimate: as of its last census)" : ""});
  }
  std::puts("");
  PrintTable(rows);
}

// A label's value may hold any UTF-8, with these three escaped.
std::string Label(const std::string& name, const Message& value) {
  std::string label = name + "=\"";
  for (const char byte : Message::parse(Dump(value)).get<std::string>()) {
    if (byte == '\\' || byte == '"' || byte == '\n') label += '\\';
    label += byte == '\n' ? 'n' : byte;
  }
  return label + "\"";
}

class Metric {
 public:
  Metric(const Message& status, std::string name, const char* type,
         const char* help)
      : name_("kvraid_" + std::move(name)),
        array_(Label("array", status["path"])) {
    std::printf("# HELP %s %s\n# TYPE %s %s\n", name_.c_str(), help,
                name_.c_str(), type);
  }

  void Add(const std::string& labels, uint64_t value) const {
    std::printf("%s{%s%s%s} %s\n", name_.c_str(), array_.c_str(),
                labels.empty() ? "" : ",", labels.c_str(),
                std::to_string(value).c_str());
  }

 private:
  const std::string name_;
  const std::string array_;
};

std::string DeviceLabels(const Message& device) {
  return Label("index", Dump(device["index"])) + "," +
         Label("path", device["path"]);
}

}  // namespace

void PrintJson(const Message& message) { std::puts(Dump(message, 2).c_str()); }

void PrintHealth(const Message& status) {
  PrintField("array", status["path"]);
  PrintField("state", status["state"]);
  if (status["state"] == "failed") {
    PrintField("problem", status["failure"]);
    PrintField("action",
               "bring devices back; if their paths have changed, run `kvraid "
               "assemble`");
    return;
  }
  for (const Message& device : status["devices"]) {
    if (device["state"] == "online" || device["state"] == "spare") continue;
    const std::string problem = device["problem"];
    PrintField("problem", problem.empty() ? NameOf(device) + ": not yet rebuilt"
                                          : problem);
    PrintField("action", ActionFor(status, device));
  }
  const std::string rebuild =
      "`kvraid rebuild " + ShellWord(status["path"].get<std::string>()) + "`";
  // An application with an earlier release does not say.
  if (const int unreadable = status.value("unreadable_groups", 0);
      unreadable > 0) {
    PrintField("problem",
               std::to_string(unreadable) +
                   " groups could not be read while devices were away");
    PrintField("action", "bring them back and run " + rebuild +
                             "; replacing them may give those groups up");
  }
  if (status["lost_groups"] > 0) {
    PrintField("problem",
               Dump(status["lost_groups"]) + " groups are beyond repair");
    for (const std::string former :
         status.value("former_devices", Message::array())) {
      PrintField("action", "if " + former + " can be read again, " + rebuild +
                               " takes what it can from it");
    }
    PrintField("action",
               "`kvraid scrub` names what is lost; write or delete that, then "
               "run `kvraid gc`");
  }
  for (const Message& unused : status["unused_devices"])
    PrintField("unused", unused);
}

void PrintStatus(const Message& status) {
  PrintHealth(status);
  if (status["space"]["capacity_bytes"] > 0) {
    PrintField("layout", Dump(status["data"]) + "+" + Dump(status["parity"]));
  }
  if (const Message& activity = status["activity"]; !activity.is_null()) {
    PrintField("running", activity["name"].get<std::string>() + ", " +
                              Size(activity, "done") + " of " +
                              Size(activity, "total"));
  }
  std::vector<std::vector<std::string>> rows = {
      {"#", "DEVICE", "STATE", "READ", "WRITE", "CHECKSUM", "SLOW"}};
  for (const Message& device : status["devices"]) {
    rows.push_back({Dump(device["index"]), device["path"], device["state"]});
    for (const char* kind : kErrorKinds)
      rows.back().push_back(Dump(device["errors"][kind]));
  }
  std::puts("");
  PrintTable(rows);
  if (status["state"] != "failed") PrintSpace(status);
}

void PrintPrometheus(const Message& status) {
  const Metric state(status, "array_state", "gauge",
                     "1 for the state that the array is in.");
  for (const char* name : {"healthy", "degraded", "failed"}) {
    state.Add(Label("state", name), status["state"] == name ? 1 : 0);
  }
  Metric(status, "lost_groups", "gauge", "Groups that are beyond repair.")
      .Add("", status["lost_groups"]);
  Metric(status, "unreadable_groups", "gauge",
         "Groups that wait for devices to be back.")
      .Add("", status.value("unreadable_groups", 0));
  Metric(status, "capacity_bytes", "gauge", "Bytes of all the devices.")
      .Add("", status["space"]["capacity_bytes"]);
  Metric(status, "available_bytes", "gauge",
         "Bytes of new data that fit without collecting.")
      .Add("", status["space"]["available_bytes"]);
  const Metric space(status, "space_bytes", "gauge",
                     "Bytes of the devices, by use.");
  for (const std::string part : kSpaceParts) {
    space.Add(Label("use", part), status["space"][part + "_bytes"]);
  }
  const Metric device_state(status, "device_state", "gauge",
                            "1 for the state of each device.");
  for (const Message& device : status["devices"]) {
    device_state.Add(
        DeviceLabels(device) + "," + Label("state", device["state"]), 1);
  }
  const Metric errors(status, "device_errors_total", "counter",
                      "Since the array was opened.");
  for (const Message& device : status["devices"]) {
    for (const char* kind : kErrorKinds) {
      errors.Add(DeviceLabels(device) + "," + Label("kind", kind),
                 device["errors"][kind]);
    }
  }
  const Metric databases(status, "database_bytes", "gauge",
                         "Bytes of each database, by use.");
  for (const Message& database : status["databases"]) {
    for (const std::string part : {"live", "garbage", "mapping"}) {
      databases.Add(
          Label("database", database["path"]) + "," + Label("use", part),
          database[part + "_bytes"]);
    }
  }
}

}  // namespace kvraid
