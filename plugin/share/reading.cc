#include "plugin/share/reading.h"

#include <algorithm>
#include <cerrno>
#include <nlohmann/json.hpp>

#include "kvraid/settings/text.h"
#include "mapping/directory/database_directory.h"
#include "mapping/directory/hidden_directories.h"
#include "mapping/directory/other_directories.h"
#include "mapping/fs/array_files.h"
#include "mapping/mount/snapshots.h"
#include "plugin/share/socket.h"

namespace kvraid {
namespace {

constexpr size_t kUsualRead = 1 << 20;
constexpr size_t kLargestRead = 16 << 20;

Status Stat(const ResolvedPath& resolved, const Message& request,
            Message* answer) {
  PathInfo info;
  KVRAID_RETURN_IF_ERROR(resolved.Stat(&info));
  // The readable size of a value file takes a look at every group, so it is
  // worked out only on request.
  if (request.value("sized", false))
    KVRAID_RETURN_IF_ERROR(ReadableSize(resolved, &info.size));
  *answer = {{"inode", info.inode},
             {"kind", info.kind},
             {"size", info.size},
             {"modified", info.modified},
             {"links", info.links}};
  return Status::OK();
}

Status Names(const ResolvedPath& resolved, const Message& /*request*/,
             Message* answer) {
  std::vector<std::string> names;
  KVRAID_RETURN_IF_ERROR(resolved.mount->volume().List(resolved.path, &names));
  if (resolved.path.empty()) std::erase(names, kHiddenDirectory);
  (*answer)["names"] = names;
  return Status::OK();
}

Status List(const ResolvedPath& resolved, const Message& /*request*/,
            Message* answer) {
  DirectoryEntry top{{}, std::string(NameOf(resolved.path)), resolved.path};
  KVRAID_RETURN_IF_ERROR(resolved.Stat(&top));
  Message& entries = (*answer)["entries"] = Message::array();
  for (const DirectoryEntry& entry :
       top.kind == InodeKind::kDirectory
           ? resolved.mount->volume().Entries(top.path)
           : std::vector{top}) {
    uint64_t size = 0;
    if ((top.path.empty() && entry.name == kHiddenDirectory) ||
        !ReadableSize({resolved.mount, entry.path}, &size).ok())
      continue;
    constexpr const char* kKinds[] = {"directory", "file", "values", "values",
                                      "values"};
    entries.push_back({{"name", entry.name},
                       {"kind", kKinds[static_cast<int>(entry.kind)]},
                       {"size_bytes", size},
                       {"modified", entry.modified}});
  }
  return Status::OK();
}

Status Read(const ResolvedPath& resolved, const Message& request,
            Message* answer) {
  std::unique_ptr<rocksdb::FSRandomAccessFile> file;
  PathInfo info;
  KVRAID_RETURN_IF_ERROR(OpenRandomAccessFile(resolved, {}, &file));
  KVRAID_RETURN_IF_ERROR(resolved.Stat(&info));
  if (request.value("inode", info.inode) != info.inode)
    return Status::IOError(resolved.path,
                           "was replaced while it was being read");
  std::string bytes(std::min(request.value("size", kUsualRead), kLargestRead),
                    '\0');
  Slice read;
  KVRAID_RETURN_IF_ERROR(file->Read(request.at("offset"), bytes.size(), {},
                                    &read, bytes.data(), nullptr));
  bytes.resize(read.size());
  (*answer)["bytes"] = std::move(bytes);
  return Status::OK();
}

// Answers with the next bytes of a value file. The client passes the "position"
// in the answer to its next request. Returns TryAgain if the file's layout has
// changed since, as it may under a new holder.
Status Stream(const ResolvedPath& resolved, const Message& request,
              Message* answer) {
  std::shared_ptr<const ValueListing> listing;
  std::unique_ptr<ValueStore> store;
  KVRAID_RETURN_IF_ERROR(
      OpenStoreOf(resolved.mount->volume(), resolved.path, &store));
  KVRAID_RETURN_IF_ERROR(
      resolved.mount->listings().Find(resolved.path, &listing));
  const Message from =
      request.value("position", Message{0, 0, listing->header_crc});
  if (from.at(2) != listing->header_crc)
    return Status::TryAgain(resolved.path,
                            "was laid out anew while it was being read");
  ListingReader reader(listing, std::move(store), {from.at(0), from.at(1)});
  std::string bytes;
  KVRAID_RETURN_IF_ERROR(WithContext(resolved.path, reader.Next(&bytes)));
  (*answer)["bytes"] = std::move(bytes);
  (*answer)["position"] = {reader.position().step, reader.position().crc,
                           listing->header_crc};
  return Status::OK();
}

// Reads the records at the request's "locations". The path is that of the
// directory snapshot that keeps them alive.
Status Values(const ResolvedPath& resolved, const Message& request,
              Message* answer) {
  const InodeId store = request.at("store");
  std::unique_ptr<Volume::Handle> handle =
      resolved.Exists() ? resolved.mount->volume().Open(store) : nullptr;
  if (!handle)
    return Status::IOError(
        "the array no longer has the state that this process opened",
        "open the database again");
  {
    const OpLog& op_log = handle->op_log();
    MutexLock lock(op_log.mutex());
    if (!op_log.catalog().stores().contains(store))
      return Status::InvalidArgument("no such store");
  }
  std::vector<RecordRead> reads;
  Decoder in(request.at("locations").get_ref<const std::string&>());
  while (!in.empty())
    reads.push_back({{in.Varint(), in.Varint<uint32_t>(), in.Varint<uint32_t>(),
                      in.Fixed<uint8_t>()}});
  ValueStore(std::move(handle)).Read(reads);
  std::string values;
  for (const RecordRead& read : reads) {
    // The outcome is 0 before a value, or 1 + the code before an error message.
    PutVarint(&values, read.status.ok() ? 0 : 1 + CodeOf(read.status));
    read.status.ok() ? PutString(&values, read.record.value)
                     : PutString(&values, MessageOf(read.status));
    PutFixed(&values, static_cast<uint8_t>(read.record.compression));
    PutVarint(&values, read.record.dictionary.group);
    PutVarint(&values, read.record.dictionary.size);
  }
  (*answer)["values"] = std::move(values);
  return Status::OK();
}

Status Properties(const ResolvedPath& resolved, const Message& /*request*/,
                  Message* answer) {
  *answer = PropertiesOf(*resolved.mount);
  return Status::OK();
}

// Lists the directory snapshot at `path`. In the answer, "parts" has its value
// files, "store" the store that those refer to, and "names" its other files.
Status DescribeSnapshot(const Volume& volume, const std::string& path,
                        Message* answer) {
  std::vector<std::string> names;
  KVRAID_RETURN_IF_ERROR(volume.List(path, &names));
  *answer = {{"names", Message::array()},
             {"parts", Message::array()},
             {"store", kNoInode}};
  for (const std::string& name : names) {
    PathInfo info;
    if (!volume.Stat(ChildOf(path, name), &info).ok()) continue;
    (*answer)[info.store != kNoInode ? "parts" : "names"].push_back(name);
    if (info.store != kNoInode) (*answer)["store"] = info.store;
  }
  return Status::OK();
}

// Answers with the "wal_directory" of a database. "sure" is false if the
// database names a directory that is not on the array.
Status Wals(const ResolvedPath& resolved, const Message& /*request*/,
            Message* answer) {
  std::string directory;
  bool sure = false;
  KVRAID_RETURN_IF_ERROR(FindWalsToCopy(resolved.mount->array(), resolved.path,
                                        &directory, &sure));
  (*answer)["wal_directory"] = directory;
  (*answer)["sure"] = sure;
  return Status::OK();
}

Status Snapshot(const ResolvedPath& resolved, const Message& request,
                Message* answer) {
  Mount& mount = *resolved.mount;
  const SnapshotFor use = request.value("use", SnapshotFor::kReading);
  const uint64_t pin = request.at("pin");
  KVRAID_RETURN_IF_ERROR(mount.mirror().CheckSettled(resolved.path));
  if (request.value("flush", false)) {
    // The open databases first flush their writes that have no WAL.
    for (const std::string& directory :
         DirectoriesOf(mount.volume(), resolved.path, use)) {
      if (PathInfo values;
          mount.volume().Stat(ChildOf(directory, kValuesName), &values).ok())
        KVRAID_RETURN_IF_ERROR(WithContext(
            directory, mount.databases().Persist(values.store, values.inode)));
    }
  }
  KVRAID_RETURN_IF_ERROR(
      TakeDirectorySnapshot(mount.array(), resolved.path, pin, use));
  KVRAID_RETURN_IF_ERROR(
      DescribeSnapshot(mount.volume(), PinnedPath(pin), answer));
  return Wals(resolved, request, answer);
}

Status Cut(const ResolvedPath& resolved, const Message& /*request*/,
           Message* answer) {
  KVRAID_RETURN_IF_ERROR(
      SplitIntoValueFiles(resolved.mount->array(), resolved.path));
  return DescribeSnapshot(resolved.mount->volume(), resolved.path, answer);
}

using Handler = Status(const ResolvedPath&, const Message& request,
                       Message* answer);

Handler* HandlerOf(std::string_view operation) {
  constexpr std::pair<std::string_view, Handler*> kHandlers[] = {
      {"stat", Stat},
      {"names", Names},
      {"list", List},
      {"read", Read},
      {"stream", Stream},
      {"values", Values},
      {"properties", Properties},
      {"wals", Wals},
      {"snapshot", Snapshot},
      {"cut", Cut}};
  for (const auto& [name, handler] : kHandlers) {
    if (name == operation) return handler;
  }
  return nullptr;
}

}  // namespace

bool IsReading(std::string_view operation) {
  return HandlerOf(operation) != nullptr;
}

Status PerformReading(const std::shared_ptr<Mount>& mount,
                      const Message& request, Message* answer) {
  ResolvedPath resolved;
  *answer = Message::object();
  KVRAID_RETURN_IF_ERROR(ResolveField(mount, request, "path", &resolved));
  return HandlerOf(request.at("operation").get<std::string>())(resolved,
                                                               request, answer);
}

Status ResolveField(const std::shared_ptr<Mount>& mount, const Message& request,
                    const char* field, ResolvedPath* resolved) {
  *resolved = {mount, request.at(field)};
  const std::string bounded = "/" + resolved->path + "/";
  for (const char* abnormal : {"//", "/./", "/../"}) {
    if (!resolved->path.empty() && bounded.find(abnormal) != std::string::npos)
      return Status::InvalidArgument(Quoted(resolved->path),
                                     "is not a normal path");
  }
  return mount->mirror().Follow(resolved->path);
}

std::map<std::string, uint64_t> PropertiesOf(Mount& mount) {
  const ArrayReport report = mount.array().Report();
  const CollectorCounters collector = mount.collector().counters();
  std::map<std::string, uint64_t> properties = {
      {"kvraid.capacity-bytes", report.space.capacity},
      {"kvraid.used-bytes", report.space.used()},
      {"kvraid.available-bytes", report.space.available},
      {"kvraid.live-bytes", report.space.live},
      {"kvraid.garbage-bytes", report.space.garbage},
      {"kvraid.gc-censuses", collector.scans},
      {"kvraid.gc-moved-bytes", collector.moved_bytes},
      {"kvraid.gc-released-bytes", collector.released_bytes},
  };
  for (int i = 0; i < report.slots; ++i) {
    const MemberReport& member = report.members[i];
    properties["kvraid.degraded-devices"] += member.lacking() ? 1 : 0;
    properties["kvraid.device-reads"] += member.counters.retrieves;
    properties["kvraid.device-writes"] += member.counters.stores;
    properties["kvraid.device-deletes"] += member.counters.deletes;
    properties["kvraid.device-flushes"] += member.counters.flushes;
    properties["kvraid.device-bytes-read"] += member.counters.bytes_retrieved;
    properties["kvraid.device-bytes-written"] += member.counters.bytes_stored;
    properties["kvraid.device-errors"] +=
        member.errors.read + member.errors.write + member.errors.checksum;
  }
  return properties;
}

void PutLocations(std::span<const RecordRead> reads, Message* request) {
  std::string locations;
  for (const RecordRead& read : reads) {
    const auto [group, offset, size, chunk, dictionary] = read.location;
    for (const uint64_t number : {group, uint64_t{offset}, uint64_t{size}})
      PutVarint(&locations, number);
    PutFixed(&locations, chunk);
  }
  (*request)["locations"] = std::move(locations);
}

Status TakeValues(const Message& answer, std::span<RecordRead> reads) {
  Decoder in(answer.at("values").get_ref<const std::string&>());
  for (RecordRead& read : reads) {
    const auto outcome = in.Varint<uint8_t>();
    read.bytes = Buffer::CopyOf(in.String());
    read.record = {.compression = static_cast<Compression>(in.Fixed<uint8_t>()),
                   .dictionary = {in.Varint(), in.Varint<uint32_t>()},
                   .value = read.bytes.view()};
    read.status = outcome == 0
                      ? Status::OK()
                      : StatusWith(outcome - 1, std::string(read.bytes.view()));
  }
  return in.ok() ? Status::OK()
                 : Status::IOError("the holder's answer makes no sense");
}

}  // namespace kvraid
