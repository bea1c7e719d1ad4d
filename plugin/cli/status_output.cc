#include "plugin/cli/status_output.h"

#include <cstdio>
#include <nlohmann/json.hpp>

#include "kvraid/settings/text.h"
#include "plugin/cli/terminal.h"

namespace kvraid {
namespace {

constexpr size_t kMostLinesOfAKind = 8;

void PrintField(const char* name, const std::string& text) {
  std::printf("%8s: %s\n", name, Printable(text).c_str());
}

std::string Size(const Message& object, const std::string& name) {
  return FormatSize(object.at(name + "_bytes"));
}

// Returns what names the device in a command: its path, or else its number.
std::string NameOf(const Message& device) {
  const std::string path = device["path"];
  return path.empty() ? Dump(device["index"]) : path;
}

// Returns the path of the array, or of `below` under its root, quoted for the
// shell.
std::string PathWord(const Message& status, const std::string& below = {}) {
  return ShellWord(status["path"].get<std::string>() +
                   (below.empty() ? "" : "/" + below));
}

// Returns what to do about a device that is not online. `spare` is the spare
// that would take its place, or null.
std::string ActionFor(const Message& status, const Message& device,
                      const Message* spare) {
  const std::string rebuild = "`kvraid rebuild " + PathWord(status) + "`";
  const std::string replace = "`kvraid replace " + PathWord(status) + " " +
                              ShellWord(NameOf(device)) + " NEW_DEVICE`";
  if (device.value("leaving", false)) {
    return "run `kvraid remove " + PathWord(status) + " " +
           ShellWord(NameOf(device)) +
           "` to finish removing it; an application that writes does that by "
           "itself";
  }
  if (spare != nullptr) {
    return "run " + rebuild + ", which puts the spare " + NameOf(*spare) +
           " in its place unless it is back; an application that writes starts "
           "that by itself";
  }
  if (device["state"] == "missing")
    return "bring it back and run " + rebuild + ", or run " + replace;
  if (device["state"] == "faulted")
    return "run " + replace + ", or " + rebuild + " to try it again";
  return status["activity"].is_null() ? "run " + rebuild
                                      : "wait for the rebuild";
}

void AddDeviceProblems(const Message& status, std::vector<Problem>* problems) {
  std::vector<const Message*> spares;
  for (const Message& device : status["devices"]) {
    if (device["state"] == "spare") spares.insert(spares.begin(), &device);
  }
  for (const Message& device : status["devices"]) {
    if (device["state"] == "online" || device["state"] == "spare") continue;
    const Message* spare = nullptr;
    if (!spares.empty() && device["role"] == "member" &&
        !device.value("leaving", false) &&
        (device["state"] == "missing" || device["state"] == "faulted")) {
      spare = spares.back();
      spares.pop_back();
    }
    const std::string problem = device["problem"];
    problems->push_back(
        {problem.empty() ? NameOf(device) + ": not yet rebuilt" : problem,
         {ActionFor(status, device, spare)}});
  }
}

void AddGroupProblems(const Message& status, std::vector<Problem>* problems) {
  const std::string rebuild = "`kvraid rebuild " + PathWord(status) + "`";
  // A holder that runs an earlier release of KVRAID does not send this field.
  if (const int unreadable = status.value("unreadable_groups", 0);
      unreadable > 0) {
    problems->push_back(
        {std::to_string(unreadable) +
             " groups could not be read while devices were away",
         {"bring them back and run " + rebuild +
          "; replacing them may give those groups up"}});
  }
  if (status["lost_groups"] == 0) return;
  Problem& lost = problems->emplace_back(
      Problem{Dump(status["lost_groups"]) + " groups are beyond repair"});
  for (const std::string former :
       status.value("former_devices", Message::array()))
    lost.actions.push_back("if " + former + " can be read again, " + rebuild +
                           " takes what it can from it");
  lost.actions.emplace_back(
      "`kvraid scrub` names what is lost; write or delete that, then run "
      "`kvraid gc`");
}

Problem ProblemOnHost(const Message& status, const Message& warning) {
  const std::string below = warning["path"];
  const std::string path =
      status["path"].get<std::string>() + (below.empty() ? "" : "/" + below);
  if (warning["kind"] == "plain_database") {
    return {path +
                " has a database on the host's disk, unprotected and hidden by "
                "the array; a program ran without KVRAID",
            {"move its files out of the array's directory, and bring it in "
             "with `kvraid import`"}};
  }
  if (warning["kind"] == "copied_placeholder")
    return {path + " is a copy of a placeholder, with no data behind it",
            {"remove it, and copy with `kvraid cp`"}};
  if (warning["kind"] == "pending")
    return {
        path + " was removed or renamed on the host while its database is open",
        {"close the database, and the array will follow"}};
  if (warning["kind"] == "unmarked") {
    return {path +
                " has no placeholder on the host, so `rm` and `mv` miss it and "
                "plain RocksDB is not stopped",
            {"it is made when the array is next written, if its directory has "
             "room; `kvraid gc " +
             PathWord(status) + "` does that"}};
  }
  return {path +
              " is a file on the host's disk, unprotected and hidden from "
              "RocksDB by the array",
          {}};
}

void PrintRemoved(const Message& status) {
  const Message removed = status.value("removed", Message::array());
  // The newest are the likeliest to be wanted back.
  const size_t skipped =
      removed.size() - std::min(removed.size(), kMostLinesOfAKind);
  for (auto entry = removed.begin() + skipped; entry != removed.end();
       ++entry) {
    const std::string former = entry->at("former_path");
    PrintField("removed", former + ", " + Size(*entry, "size") + ", on " +
                              FormatTime(entry->at("time")) + "; kept until " +
                              FormatTime(entry->at("kept_until")) +
                              ", or until its room is needed");
    PrintField("recover", "`kvraid mv " + PathWord(status, entry->at("path")) +
                              " " + PathWord(status, former) +
                              "`, or to a new name");
  }
  if (skipped > 0)
    PrintField("removed", std::to_string(skipped) + " more; see --json");
}

void PrintHistory(const Message& status) {
  const Message history = status.value("history", Message::array());
  if (history.empty()) return;
  std::vector<std::vector<std::string>> rows = {{"WHEN", "EVENT"}};
  for (auto event = history.end() - std::min(history.size(), kMostLinesOfAKind);
       event != history.end(); ++event) {
    rows.push_back({FormatTime(event->at("time")),
                    event->at("text").get<std::string>() +
                        (event->at("count") > 1
                             ? " (" + Dump(event->at("count")) + " times)"
                             : "")});
  }
  std::puts("");
  PrintTable(rows);
}

void PrintUnusedSpace(const Message& status) {
  const Message& space = status["space"];
  // Say nothing of up to 1/200 of the capacity, since drives that are sold as
  // one size differ by that much.
  constexpr uint64_t kNegligiblePart = 200;
  if (space.value("unused_bytes", uint64_t{0}) <=
      space["capacity_bytes"].get<uint64_t>() / kNegligiblePart)
    return;
  uint64_t largest = 0;
  for (const Message& device : status["devices"]) {
    if (device["usable_bytes"] > 0)
      largest = std::max<uint64_t>(largest, device["capacity_bytes"]);
  }
  PrintField("unused", Size(space, "unused") +
                           " of the larger devices, as each group needs " +
                           std::to_string(status["data"].get<int>() +
                                          status["parity"].get<int>()) +
                           " devices with room");
  PrintField("to use", "give the array " + Size(space, "lacking") +
                           " more, in devices of up to " + FormatSize(largest) +
                           ": `kvraid add` some, or `kvraid replace` or "
                           "enlarge the smaller ones");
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
  PrintUnusedSpace(status);
  if (status["databases"].empty()) return;

  std::vector<std::vector<std::string>> rows = {
      {"DATABASE", "MODE", "LIVE", "GARBAGE", "FILES"}};
  for (const Message& database : status["databases"]) {
    const std::string path = database["path"];
    rows.push_back(
        {path.empty() ? "." : path, database["mode"], Size(database, "live"),
         Size(database, "garbage"), Size(database, "mapping"),
         database["estimated"] ? "(an estimate: as of the last liveness scan)"
                               : ""});
  }
  std::puts("");
  PrintTable(rows);
}

}  // namespace

std::string Dump(const Message& message, int indent) {
  return message.dump(indent, ' ', /*ensure_ascii=*/false,
                      Message::error_handler_t::replace);
}

void PrintJson(const Message& message) { std::puts(Dump(message, 2).c_str()); }

std::vector<Problem> ProblemsOf(const Message& status) {
  if (status["state"] == "failed")
    return {{status["failure"],
             {"bring devices back; if their paths have changed, run `kvraid "
              "assemble`"}}};
  std::vector<Problem> problems;
  AddDeviceProblems(status, &problems);
  AddGroupProblems(status, &problems);
  size_t hidden = 0;
  for (const Message& warning : status.value("warnings", Message::array())) {
    if (warning["kind"] != "hidden_file" || ++hidden <= kMostLinesOfAKind)
      problems.push_back(ProblemOnHost(status, warning));
  }
  if (hidden > kMostLinesOfAKind)
    problems.push_back({"there are more such files; see --json"});
  return problems;
}

void PrintHealth(const Message& status) {
  PrintField("array", status["path"]);
  PrintField("state",
             status["state"].get<std::string>() +
                 (status.contains("as_of") ? ", as the monitor found it on " +
                                                 FormatTime(status["as_of"])
                                           : ""));
  for (const auto& [what, actions] : ProblemsOf(status)) {
    PrintField("problem", what);
    for (const std::string& action : actions) PrintField("action", action);
  }
  if (status["state"] == "failed") return;
  for (const Message& unused : status["unused_devices"])
    PrintField("unused", unused);
}

void PrintStatus(const Message& status) {
  PrintHealth(status);
  if (status["space"]["capacity_bytes"] > 0) {
    PrintField("layout", Dump(status["data"]) + "+" + Dump(status["parity"]));
  }
  if (status["state"] != "failed" && status.contains("last_scrub")) {
    const Message& scrub = status["last_scrub"];
    PrintField("scrub", scrub.is_null()
                            ? "never"
                            : "on " + FormatTime(scrub["time"]) +
                                  "; it repaired " +
                                  Dump(scrub["repaired_chunks"]) + " chunks");
  }
  PrintRemoved(status);
  if (const Message& activity = status["activity"]; !activity.is_null()) {
    PrintField("running", activity["name"].get<std::string>() + ", " +
                              Size(activity, "done") + " of " +
                              Size(activity, "total"));
  }
  std::vector<std::vector<std::string>> rows = {{"#", "DEVICE", "STATE", "READ",
                                                 "WRITE", "CHECKSUM", "SLOW",
                                                 "USED", "SIZE"}};
  for (const Message& device : status["devices"]) {
    rows.push_back({Dump(device["index"]), device["path"], device["state"]});
    for (const char* kind : kErrorKinds)
      rows.back().push_back(Dump(device["errors"][kind]));
    for (const char* bytes : {"used_bytes", "capacity_bytes"})
      rows.back().push_back(device.value("capacity_bytes", uint64_t{0}) > 0
                                ? FormatSize(device[bytes])
                                : "");
    if (device.value("leaving", false))
      rows.back().emplace_back("(being removed)");
  }
  std::puts("");
  PrintTable(rows);
  if (status["state"] == "failed") return;
  PrintSpace(status);
  PrintHistory(status);
}

}  // namespace kvraid
