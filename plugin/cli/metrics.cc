#include "plugin/cli/metrics.h"

#include <nlohmann/json.hpp>

#include "plugin/cli/status_output.h"

namespace kvraid {
namespace {

// Returns name="value". A label's value must be valid UTF-8, which Dump() sees
// to, with backslashes, quotes and newlines escaped.
std::string Label(const std::string& name, const Message& value) {
  std::string label = name + "=\"";
  for (const char byte : Message::parse(Dump(value)).get<std::string>()) {
    if (byte == '\\' || byte == '"' || byte == '\n') label += '\\';
    label += byte == '\n' ? 'n' : byte;
  }
  return label + "\"";
}

// One metric, which appends its HELP and TYPE lines and then its samples to
// `text`. Every sample is labelled with the array's path.
class Metric {
 public:
  Metric(const Message& status, std::string* text, const std::string& name,
         const char* type, const char* help)
      : text_(*text),
        name_("kvraid_" + name),
        array_(Label("array", status["path"])) {
    text_ += "# HELP " + name_ + " " + help + "\n# TYPE " + name_ + " " + type +
             "\n";
  }

  void Add(const std::string& labels, uint64_t value) const {
    text_ += name_ + "{" + array_ + (labels.empty() ? "" : ",") + labels +
             "} " + std::to_string(value) + "\n";
  }

 private:
  std::string& text_;
  const std::string name_;
  const std::string array_;
};

std::string DeviceLabels(const Message& device) {
  return Label("index", Dump(device["index"])) + "," +
         Label("path", device["path"]);
}

}  // namespace

std::string AsPrometheus(const Message& status) {
  std::string text;
  const Metric state(status, &text, "array_state", "gauge",
                     "1 for the state that the array is in.");
  for (const char* name : {"healthy", "degraded", "failed"}) {
    state.Add(Label("state", name), status["state"] == name ? 1 : 0);
  }
  Metric(status, &text, "lost_groups", "gauge",
         "Groups that are beyond repair.")
      .Add("", status["lost_groups"]);
  Metric(status, &text, "unreadable_groups", "gauge",
         "Groups that wait for devices to be back.")
      .Add("", status.value("unreadable_groups", 0));
  Metric(status, &text, "capacity_bytes", "gauge",
         "Bytes of the devices that the array can use.")
      .Add("", status["space"]["capacity_bytes"]);
  Metric(status, &text, "unused_bytes", "gauge",
         "Bytes of larger devices that it cannot use.")
      .Add("", status["space"].value("unused_bytes", uint64_t{0}));
  Metric(status, &text, "available_bytes", "gauge",
         "Bytes of new data that fit without collecting.")
      .Add("", status["space"]["available_bytes"]);
  const Metric space(status, &text, "space_bytes", "gauge",
                     "Bytes of the devices, by use.");
  for (const std::string part : kSpaceParts) {
    space.Add(Label("use", part), status["space"][part + "_bytes"]);
  }
  const Metric device_state(status, &text, "device_state", "gauge",
                            "1 for the state of each device.");
  for (const Message& device : status["devices"]) {
    device_state.Add(
        DeviceLabels(device) + "," + Label("state", device["state"]), 1);
  }
  const Metric errors(status, &text, "device_errors_total", "counter",
                      "Errors of each device, by kind.");
  for (const Message& device : status["devices"]) {
    for (const char* kind : kErrorKinds) {
      errors.Add(DeviceLabels(device) + "," + Label("kind", kind),
                 device["errors"][kind]);
    }
  }
  const Metric databases(status, &text, "database_bytes", "gauge",
                         "Bytes of each database, by use.");
  for (const Message& database : status["databases"]) {
    for (const std::string part : {"live", "garbage", "mapping"}) {
      databases.Add(
          Label("database", database["path"]) + "," + Label("use", part),
          database[part + "_bytes"]);
    }
  }
  const Message scrub = status.value("last_scrub", Message());
  Metric(status, &text, "last_scrub_timestamp_seconds", "gauge",
         "When the last scrub ended, or 0.")
      .Add("", scrub.is_null() ? 0 : scrub["time"].get<uint64_t>());
  Metric(status, &text, "host_warnings", "gauge",
         "Things in the array's directory that are not on the array.")
      .Add("", status.value("warnings", Message()).size());
  Metric(status, &text, "removed_directories", "gauge",
         "Directories that were removed, and can be recovered.")
      .Add("", status.value("removed", Message()).size());
  return text;
}

}  // namespace kvraid
