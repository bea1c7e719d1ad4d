#include "plugin/admin/operations.h"

#include <algorithm>
#include <map>
#include <nlohmann/json.hpp>

#include "kvraid/members/discard.h"
#include "kvraid/settings/text.h"
#include "mapping/directory/hidden_directories.h"
#include "mapping/mount/snapshots.h"
#include "plugin/admin/databases.h"
#include "plugin/admin/directories.h"
#include "plugin/admin/repair.h"
#include "plugin/admin/status.h"
#include "plugin/admin/transfer.h"
#include "plugin/share/reading.h"

namespace kvraid {
namespace {

constexpr size_t kMostLostKeysNamed = 100'000;

struct Call {
  Status ResolvedField(const char* field, ResolvedPath* resolved) const {
    return ResolveField(mount, request, field, resolved);
  }
  // Whether an earlier holder may have done some or all of the work.
  bool again() const { return request.value("again", false); }

  const std::shared_ptr<Mount>& mount;
  const Message& request;
  const Progress& progress;
};

Status ReportStatus(const Call& call, Message* answer) {
  DescribeMount(*call.mount, call.request.value("count", true), answer);
  return Status::OK();
}

Status Collect(const Call& call, Message* answer) {
  Mount& mount = *call.mount;
  DeleteUnpinned(mount.array());
  const ArrayReport before = mount.array().Report();
  Message& databases = (*answer)["databases"] = Message::array();
  // A database and its copies share a store, which is collected once. This has
  // each store's status, and whether its collection was limited.
  std::map<InodeId, std::pair<Status, bool>> outcomes;
  for (const DirectoryReport& directory : before.directories) {
    if (!directory.has_values) continue;
    const bool known = outcomes.contains(directory.store);
    auto& [status, limited] = outcomes[directory.store];
    if (!known)
      status = mount.collector().CollectNow(directory.store, call.progress,
                                            &limited);
    if (status.IsAborted()) return status;
    if (IsHidden(directory.path)) continue;
    databases.push_back({{"path", directory.path},
                         {"limited", limited},
                         {"error", status.ok() ? "" : MessageOf(status)}});
  }
  KVRAID_RETURN_IF_ERROR(mount.array().committer().Settle());
  DiscardFreeSpace(mount.array().membership(), /*everything=*/false);
  (*answer)["used_bytes_before"] = before.space.used();
  (*answer)["used_bytes_after"] = mount.array().Report().space.used();
  return Status::OK();
}

// Adds to `answer` the keys whose values are lost, and the paths of the other
// damaged files. A store whose keys cannot be listed counts as a file.
void NameLosses(Mount& mount, Message* answer) {
  const ArrayReport report = mount.array().Report();
  Message& files = (*answer)["lost_files"] = Message::array();
  Message& keys = (*answer)["lost_keys"] = Message::array();
  uint64_t count = 0;
  for (const std::string& path : report.damaged_paths) {
    if (IsHidden(path) && !IsWithin(path, kRemovedDirectory)) continue;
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

Status DescribeRepair(Mount& mount, RepairReport report, Message* answer) {
  DescribeMount(mount, /*count=*/false, answer);
  report.members.resize(kMaxMembers);
  for (Message& device : (*answer)["devices"]) {
    const RepairReport::OfMember& work = report.members[device["index"]];
    device["repair"] = {{"chunks_checked", work.chunks_checked},
                        {"chunks_written", work.chunks_written},
                        {"bytes_written", work.bytes_written},
                        {"metadata_mended", work.metadata_repaired}};
  }
  NameLosses(mount, answer);
  return Status::OK();
}

Status Scrub(const Call& call, Message* answer) {
  RepairReport report;
  KVRAID_RETURN_IF_ERROR(call.mount->array().maintenance().Scrub(
      call.progress, &report, call.again()));
  return DescribeRepair(*call.mount, std::move(report), answer);
}

Status Rebuild(const Call& call, Message* answer) {
  RepairReport report;
  KVRAID_RETURN_IF_ERROR(
      call.mount->array().maintenance().Rebuild(call.progress, &report));
  return DescribeRepair(*call.mount, std::move(report), answer);
}

Status Replace(const Call& call, Message* answer) {
  const Message& request = call.request;
  Array& array = call.mount->array();
  const auto is_the_new_one = [&](const MemberReport& member) {
    return member.present && request.at("new") == member.path;
  };
  if (call.again() &&
      std::ranges::any_of(array.membership().Report(), is_the_new_one))
    return Rebuild(call, answer);
  RepairReport report;
  KVRAID_RETURN_IF_ERROR(array.maintenance().Replace(
      request.at("old"), request.at("new"),
      {request.at("size"), request.at("force")}, call.progress, &report));
  return DescribeRepair(*call.mount, std::move(report), answer);
}

// Adds the devices. An application goes on to move chunks to them in the
// background, but a command that holds the array must do that before it ends.
Status AddDevices(const Call& call, Message* answer) {
  const Message& request = call.request;
  Array& array = call.mount->array();
  const Addition addition{request.at("devices"),
                          {request.at("size"), request.at("force")},
                          request.at("spare")};
  KVRAID_RETURN_IF_ERROR(array.maintenance().Add(addition));
  if (!addition.spare && (request.at("wait") || array.role() == Role::kCommand))
    KVRAID_RETURN_IF_ERROR(array.maintenance().Rebalance(call.progress));
  DescribeMount(*call.mount, /*count=*/false, answer);
  return Status::OK();
}

Status RemoveDevice(const Call& call, Message* answer) {
  Maintenance& maintenance = call.mount->array().maintenance();
  const std::string device = call.request.at("device");
  uint64_t id = 0;
  Status begun = maintenance.BeginRemoval(device, &id);
  if (begun.IsNoSpace()) {
    Message unused;
    KVRAID_RETURN_IF_ERROR(Collect(call, &unused));
    KVRAID_RETURN_IF_ERROR(maintenance.Rebalance(call.progress));
    begun = maintenance.BeginRemoval(device, &id);
  }
  const bool gone_meanwhile = call.again() && begun.IsInvalidArgument() &&
                              !maintenance.HasMember(device);
  if (!gone_meanwhile) {
    KVRAID_RETURN_IF_ERROR(begun);
    KVRAID_RETURN_IF_ERROR(maintenance.AwaitRemoval(id, call.progress));
  }
  DescribeMount(*call.mount, /*count=*/false, answer);
  return Status::OK();
}

// Applies "options" to the open array. The answer lists as "overridden" those
// that the holder's environment also sets.
Status Set(const Call& call, Message* answer) {
  ArrayOptions options = call.mount->array().options();
  const char* overrides = std::getenv(HostDirectory::kOptionsVariable);
  std::vector<Setting> overridden;
  ParseSettings(overrides != nullptr ? overrides : "", &overridden)
      .PermitUncheckedError();
  (*answer)["overridden"] = Message::array();
  for (const auto& [name, value] : call.request.at("options").items()) {
    KVRAID_RETURN_IF_ERROR(options.Set(name, value.get<std::string>()));
    if (std::ranges::count(overridden, name, [](const Setting& setting) {
          return Lowercase(setting.name);
        }) > 0)
      (*answer)["overridden"].push_back(name);
  }
  call.mount->ChangeOptions(options);
  return Status::OK();
}

Status Remove(const Call& call, Message* /*answer*/) {
  ResolvedPath resolved;
  KVRAID_RETURN_IF_ERROR(call.ResolvedField("path", &resolved));
  Status status = RemoveFromArray(resolved);
  return call.again() && status.IsPathNotFound() ? Status::OK() : status;
}

Status Move(const Call& call, Message* /*answer*/) {
  ResolvedPath from;
  ResolvedPath to;
  KVRAID_RETURN_IF_ERROR(call.ResolvedField("from", &from));
  KVRAID_RETURN_IF_ERROR(call.ResolvedField("to", &to));
  return MoveOnArray(from, to);
}

Status Vacant(const Call& call, Message* /*answer*/) {
  ResolvedPath resolved;
  KVRAID_RETURN_IF_ERROR(call.ResolvedField("path", &resolved));
  return CheckVacant(resolved);
}

// Writes "bytes" to a file of a copy that is being made. With no "bytes" it
// makes a directory.
Status Upload(const Call& call, Message* /*answer*/) {
  ResolvedPath resolved;
  KVRAID_RETURN_IF_ERROR(call.ResolvedField("path", &resolved));
  if (!call.request.contains("bytes"))
    return call.mount->volume().MakeDirectory(resolved.path);
  return WriteUpload(resolved, call.request.at("offset"),
                     call.request["bytes"].get_ref<const std::string&>());
}

Status Import(const Call& call, Message* answer) {
  TransferReport report;
  KVRAID_RETURN_IF_ERROR(
      ImportDatabase(call.request.at("source"), call.request.at("target"),
                     call.request.at("files"), call.progress, &report));
  DescribeTransfer(report, answer);
  return Status::OK();
}

Status Repair(const Call& call, Message* answer) {
  MappingRepairReport report;
  KVRAID_RETURN_IF_ERROR(RepairMapping(call.request.at("database"),
                                       call.request.at("force"), call.progress,
                                       &report));
  *answer = {{"was_sound", report.was_sound},
             {"records", report.records},
             {"restored", report.restored},
             {"uncertain", report.uncertain},
             {"unreadable_groups", report.unreadable_groups},
             {"unreadable_files", report.unreadable_files},
             {"renamed_families", report.renamed_families}};
  return Status::OK();
}

constexpr std::pair<std::string_view, Status (*)(const Call&, Message*)>
    kOperations[] = {
        {"status", ReportStatus}, {"gc", Collect},        {"scrub", Scrub},
        {"rebuild", Rebuild},     {"replace", Replace},   {"set", Set},
        {"remove", Remove},       {"move", Move},         {"vacant", Vacant},
        {"upload", Upload},       {"import", Import},     {"repair", Repair},
        {"add", AddDevices},      {"drain", RemoveDevice}};

}  // namespace

Status Perform(const std::shared_ptr<Mount>& mount, const Message& request,
               const Progress& progress, Message* answer) {
  *answer = Message::object();
  try {
    const std::string operation = request.at("operation");
    if (IsReading(operation)) return PerformReading(mount, request, answer);
    for (const auto& [name, perform] : kOperations) {
      if (name == operation) return perform({mount, request, progress}, answer);
    }
    return Status::NotSupported("the application's KVRAID does not know " +
                                Quoted(operation));
  } catch (const Message::exception& error) {
    return Status::InvalidArgument("a malformed request", error.what());
  }
}

}  // namespace kvraid
