#include "plugin/admin/operations.h"

#include <cinttypes>
#include <map>
#include <nlohmann/json.hpp>
#include <set>

#include "mapping/fs/array_files.h"
#include "plugin/admin/databases.h"

namespace kvraid {
namespace {

// A larger mapping is not read through just to report on it.
constexpr uint64_t kLargestCountedMapping = 256 << 20;
constexpr size_t kMostLostKeysNamed = 100'000;
constexpr size_t kBytesPerRead = 1 << 20;

const char* StateName(ArrayReport::State state) {
  switch (state) {
    case ArrayReport::State::kHealthy:
      return "healthy";
    case ArrayReport::State::kDegraded:
      return "degraded";
    default:
      return "failed";
  }
}

const char* StateName(const MemberReport& member) {
  if (!member.present) return "missing";
  switch (member.state) {
    case MemberState::kInSync:
      return "online";
    case MemberState::kStale:
      return "stale";
    case MemberState::kRebuilding:
      return "rebuilding";
    case MemberState::kSpare:
      return "spare";
    default:
      return "faulted";
  }
}

Message DescribeDevice(const MemberReport& member, int index, bool spare) {
  return {{"index", index},
          {"path", member.path},
          {"state", StateName(member)},
          {"role", spare ? "spare" : "member"},
          {"problem", member.problem},
          {"errors",
           {{"read", member.errors.read},
            {"write", member.errors.write},
            {"checksum", member.errors.checksum},
            {"slow", member.errors.slow}}},
          {"bytes_read", member.counters.bytes_retrieved},
          {"bytes_written", member.counters.bytes_stored}};
}

void Describe(Mount& mount, Message* status) {
  DescribeArray(mount.array().Report(), status);
  // RocksDB gives a database this file, and does not copy it to a backup.
  for (Message& database : (*status)["databases"]) {
    PathInfo info;
    const std::string identity =
        ChildOf(database["path"].get<std::string>(), "IDENTITY");
    if (database["mode"] == "files" &&
        !mount.volume().Stat(identity, &info).ok()) {
      database["mode"] = "other";
    }
  }
}

Status ReportStatus(Mount& mount, Message* status) {
  const std::vector<DirectoryReport> directories =
      mount.array().Report().directories;
  std::map<InodeId, uint64_t> mapping_bytes;
  for (const DirectoryReport& directory : directories)
    mapping_bytes[directory.store] += directory.files;
  std::set<InodeId> counted_stores = {kNoInode};
  for (const auto& [store, bytes] : mapping_bytes) {
    if (store != kNoInode && bytes <= kLargestCountedMapping &&
        !mount.databases().HasWriter(store) &&
        mount.collector().CountNow(store).ok()) {
      counted_stores.insert(store);
    }
  }
  std::set<std::string> counted;
  for (const DirectoryReport& directory : directories) {
    if (counted_stores.contains(directory.store))
      counted.insert(directory.path);
  }
  Describe(mount, status);
  bool estimated = false;
  for (Message& database : (*status)["databases"]) {
    database["estimated"] = !counted.contains(database["path"]);
    estimated |= database["estimated"].get<bool>();
  }
  (*status)["space"]["estimated"] = estimated;
  return Status::OK();
}

Status List(const Place& place, Message* answer) {
  Volume& volume = place.mount->volume();
  PathInfo info;
  KVRAID_RETURN_IF_ERROR(volume.Stat(place.path, &info));
  std::string directory = place.path;
  std::vector<std::string> names;
  if (info.kind == InodeKind::kDirectory) {
    KVRAID_RETURN_IF_ERROR(volume.List(directory, &names));
  } else {
    directory = ParentOf(place.path);
    names = {std::string(NameOf(place.path))};
  }
  Message& entries = (*answer)["entries"] = Message::array();
  for (const std::string& name : names) {
    const Place child{place.mount, ChildOf(directory, name)};
    uint64_t size = 0;
    if (!volume.Stat(child.path, &info).ok() ||
        !ReadableSize(child, &size).ok())
      continue;
    constexpr const char* kKinds[] = {"directory", "file", "values", "values",
                                      "values"};
    entries.push_back({{"name", name},
                       {"kind", kKinds[static_cast<int>(info.kind)]},
                       {"size_bytes", size},
                       {"modified", info.modified}});
  }
  return Status::OK();
}

Status Read(const Place& place, uint64_t offset, Message* answer) {
  std::unique_ptr<rocksdb::FSRandomAccessFile> file;
  KVRAID_RETURN_IF_ERROR(OpenRandomAccessFile(place, {}, &file));
  std::string scratch(kBytesPerRead, '\0');
  Slice bytes;
  KVRAID_RETURN_IF_ERROR(
      file->Read(offset, scratch.size(), {}, &bytes, scratch.data(), nullptr));
  (*answer)["bytes"] = bytes.ToString();
  return Status::OK();
}

Status Collect(Mount& mount, const Progress& progress, Message* answer) {
  const ArrayReport before = mount.array().Report();
  Message& databases = (*answer)["databases"] = Message::array();
  // A database and its copies are collected together.
  std::map<InodeId, std::pair<Status, bool>> outcomes;
  for (const DirectoryReport& directory : before.directories) {
    if (!directory.has_values) continue;
    const bool known = outcomes.contains(directory.store);
    auto& [status, limited] = outcomes[directory.store];
    if (!known)
      status =
          mount.collector().CollectNow(directory.store, progress, &limited);
    databases.push_back({{"path", directory.path},
                         {"limited", limited},
                         {"error", status.ok() ? "" : MessageOf(status)}});
  }
  KVRAID_RETURN_IF_ERROR(mount.array().committer().Settle());
  (*answer)["used_bytes_before"] = before.space.used();
  (*answer)["used_bytes_after"] = mount.array().Report().space.used();
  return Status::OK();
}

void NameLosses(Mount& mount, Message* answer) {
  const ArrayReport report = mount.array().Report();
  Message& files = (*answer)["lost_files"] = Message::array();
  Message& keys = (*answer)["lost_keys"] = Message::array();
  uint64_t count = 0;
  for (const std::string& path : report.damaged_paths) {
    PathInfo info;
    const std::string directory(ParentOf(path));
    const auto name_key = [&](const std::string& family, std::string_view key) {
      if (++count > kMostLostKeysNamed) return;
      keys.push_back({{"database", directory},
                      {"column_family", family},
                      {"key", key},
                      {"key_hex", Slice(key).ToString(/*hex=*/true)}});
    };
    if (!mount.volume().Stat(path, &info).ok() || info.store == kNoInode ||
        !ForEachLostKey(mount, directory, report.lost_groups, name_key).ok()) {
      files.push_back(path);
    }
  }
  (*answer)["lost_key_count"] = count;
}

Status Repair(Mount& mount, const Message& request, const Progress& progress,
              Message* answer) {
  Maintenance& maintenance = mount.array().maintenance();
  RepairReport report;
  if (request.at("operation") == "scrub") {
    KVRAID_RETURN_IF_ERROR(maintenance.Scrub(progress, &report));
  } else if (request.at("operation") == "rebuild") {
    KVRAID_RETURN_IF_ERROR(maintenance.Rebuild(progress, &report));
  } else {
    KVRAID_RETURN_IF_ERROR(maintenance.Replace(
        request.at("old"), request.at("new"),
        {request.at("size"), request.at("force")}, progress, &report));
  }
  Describe(mount, answer);
  report.members.resize((*answer)["devices"].size());
  for (Message& device : (*answer)["devices"]) {
    const RepairReport::OfMember& work = report.members[device["index"]];
    device["repair"] = {{"chunks_checked", work.chunks_checked},
                        {"chunks_written", work.chunks_written},
                        {"bytes_written", work.bytes_written},
                        {"metadata_mended", work.metadata_mended}};
  }
  NameLosses(mount, answer);
  return Status::OK();
}

}  // namespace

void DescribeArray(const ArrayReport& report, Message* status) {
  char id[17];
  std::snprintf(id, sizeof id, "%016" PRIx64, report.array_id);
  const SpaceReport& space = report.space;
  *status = {{"path", report.path},
             {"id", id},
             {"state", StateName(report.state)},
             {"failure", report.failure},
             {"data", report.geometry.data},
             {"parity", report.geometry.parity},
             {"devices", Message::array()},
             {"unused_devices", report.strangers},
             {"space",
              {{"capacity_bytes", space.capacity},
               {"used_bytes", space.used()},
               {"live_bytes", space.live},
               {"garbage_bytes", space.garbage},
               {"mapping_bytes", space.files},
               {"parity_bytes", space.parity},
               {"padding_bytes", space.padding},
               {"free_bytes", space.free},
               {"available_bytes", space.available},
               {"estimated", true}}},
             {"databases", Message::array()},
             {"lost_groups", report.lost_groups.size()},
             {"unreadable_groups", report.unreadable_groups.size()},
             {"former_devices", report.former_devices},
             {"damaged_paths", report.damaged_paths},
             {"activity", nullptr},
             {"events", report.events}};
  for (int i = 0; i < std::ssize(report.members); ++i) {
    (*status)["devices"].push_back(DescribeDevice(
        report.members[i], i, report.slots > 0 && i >= report.slots));
  }
  for (const DirectoryReport& directory : report.directories) {
    (*status)["databases"].push_back(
        {{"path", directory.path},
         {"mode", directory.has_values ? "packed" : "files"},
         {"live_bytes", directory.live},
         {"garbage_bytes", directory.garbage},
         {"mapping_bytes", directory.files},
         {"estimated", directory.has_values}});
  }
  if (report.activity) {
    (*status)["activity"] = {{"name", report.activity->name},
                             {"done_bytes", report.activity->done},
                             {"total_bytes", report.activity->total}};
  }
}

Status Perform(const std::shared_ptr<Mount>& mount, const Message& request,
               const Progress& progress, Message* answer) {
  *answer = Message::object();
  try {
    const std::string operation = request.at("operation");
    if (operation == "status") return ReportStatus(*mount, answer);
    if (operation == "list") return List({mount, request.at("path")}, answer);
    if (operation == "read")
      return Read({mount, request.at("path")}, request.at("offset"), answer);
    if (operation == "gc") return Collect(*mount, progress, answer);
    if (operation == "scrub" || operation == "rebuild" ||
        operation == "replace") {
      return Repair(*mount, request, progress, answer);
    }
    return Status::NotSupported("the application's KVRAID does not know " +
                                operation);
  } catch (const Message::exception& error) {
    return Status::InvalidArgument("a malformed request", error.what());
  }
}

}  // namespace kvraid
