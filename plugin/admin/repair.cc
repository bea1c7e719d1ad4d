#include "plugin/admin/repair.h"

#include <rocksdb/sst_file_reader.h>
#include <rocksdb/sst_file_writer.h>
#include <rocksdb/utilities/debug.h>

#include <algorithm>
#include <set>

#include "mapping/directory/database_directory.h"
#include "mapping/directory/packed_env.h"
#include "mapping/write/dangling_keys.h"
#include "plugin/admin/offline_db.h"
#include "plugin/env/process.h"
#include "plugin/open/unreadable_files.h"

namespace kvraid {
namespace {

// RocksDB's number for the kind of entry that a Put makes.
constexpr int kPutEntry = 1;
// The tables that PlantFamilies() makes are numbered from here, clear of any
// file numbers that are in use.
constexpr uint64_t kFirstPlantedTable = 900'000'000;

using RecordVisitor = std::function<Status(const LocatedRecord&)>;

// The records that may be one database's, in a store that it may share with its
// copies. They are those that it wrote, and those that the store had when it
// began as a copy.
class OwnRecords {
 public:
  OwnRecords(Mount& mount, const ValueStore& store, const PathInfo& values)
      : mount_(mount), store_(store), values_(values) {}

  // Visits the records, the later groups first, as those mostly have the newer
  // records. Sets `*unreadable` to the number of groups that could not be read
  // in full.
  Status ForEach(const Progress& progress, uint64_t* unreadable,
                 const RecordVisitor& visit) const {
    const std::vector<ValueGroup> groups = store_.GroupsIn();
    uint64_t total = 0;
    uint64_t done = 0;
    for (const ValueGroup& value_group : groups)
      total += value_group.group.shape.size;
    *unreadable = 0;
    for (auto value_group = groups.rbegin(); value_group != groups.rend();
         ++value_group) {
      GroupContents contents;
      KVRAID_RETURN_IF_ERROR(
          value_group->packed()
              ? store_.ReadRecords({&*value_group, 1}, &contents)
              : ReadSplit(*value_group, &contents));
      for (const GroupContents::Failure& failure : contents.failures)
        KVRAID_RETURN_IF_ERROR(CheckNotAwaitingDevices(mount_, failure.status));
      if (!contents.failures.empty()) ++*unreadable;
      for (const LocatedRecord& located : contents.records) {
        if (located.record.writer == WriterOf(values_) ||
            located.location.address() < values_.range.end)
          KVRAID_RETURN_IF_ERROR(visit(located));
      }
      if (!progress(done += value_group->group.shape.size, total))
        return Status::Aborted("stopped");
    }
    return Status::OK();
  }

 private:
  // Reads a group that holds all or some of one large record. It yields the
  // record only if that starts in this group.
  Status ReadSplit(const ValueGroup& value_group,
                   GroupContents* contents) const {
    KVRAID_RETURN_IF_ERROR(
        store_.ReadGroups({&value_group, 1}, &contents->chunks));
    for (const ChunkRead& chunk : contents->chunks) {
      if (!chunk.status.ok())
        contents->failures.push_back({0, chunk.position, chunk.status});
    }
    RecordRead split{Location::At(
        value_group.first, Record::SizeOf(contents->chunks[0].bytes.view()))};
    if (split.location.size < value_group.group.shape.size) return Status::OK();
    store_.Read({&split, 1});
    contents->chunks[0].bytes = split.bytes;
    split.location.dictionary = split.record.dictionary;
    if (split.status.ok())
      contents->records.push_back({split.location, split.record});
    return Status::OK();
  }

  Mount& mount_;
  const ValueStore& store_;
  const PathInfo values_;
};

// A handle that serves only to give a table file a column family's id and name.
class FamilyName : public rocksdb::ColumnFamilyHandle {
 public:
  FamilyName(uint32_t id, std::string name) : id_(id), name_(std::move(name)) {}
  const std::string& GetName() const override { return name_; }
  uint32_t GetID() const override { return id_; }
  Status GetDescriptor(
      rocksdb::ColumnFamilyDescriptor* /*descriptor*/) override {
    return Status::NotSupported();
  }
  const rocksdb::Comparator* GetComparator() const override {
    return rocksdb::BytewiseComparator();
  }

 private:
  const uint32_t id_;
  const std::string name_;
};

// Writes a dummy table for each column family that has no readable one left.
// RocksDB's repair knows a column family only by its table files, and each must
// come back under the id that its records have. `ids` are the ids found in the
// records.
Status PlantFamilies(const std::string& path, const SavedOptions& saved,
                     std::set<uint32_t> ids, MappingRepairReport* report) {
  std::vector<std::string> names;
  KVRAID_RETURN_IF_ERROR(saved.options.env->GetChildren(path, &names));
  std::set<uint32_t> with_tables = {0};
  for (const std::string& name : names) {
    rocksdb::SstFileReader table(rocksdb::Options{
        saved.options, saved.OptionsOf(rocksdb::kDefaultColumnFamilyName)});
    if (name.ends_with(".sst") && table.Open(path + "/" + name).ok() &&
        table.VerifyChecksum().ok()) {
      with_tables.insert(table.GetTableProperties()->column_family_id);
    }
  }
  ids.insert(with_tables.begin(), with_tables.end());
  // The OPTIONS file lists the families in the order of their ids, but without
  // the ids. If none was ever dropped, as far as can be seen, a family's index
  // there is its id.
  const bool named = *ids.rbegin() < saved.families.size();
  for (uint32_t id = 0; named && id < saved.families.size(); ++id)
    ids.insert(id);
  for (const uint32_t id : ids) {
    if (with_tables.contains(id)) continue;
    FamilyName family(id, named ? saved.families[id].name
                                : "recovered-" + std::to_string(id));
    if (!named) report->renamed_families.push_back(family.GetName());
    rocksdb::SstFileWriter table(
        {}, {saved.options, saved.OptionsOf(family.GetName())}, &family);
    KVRAID_RETURN_IF_ERROR(table.Open(
        path + "/" + std::to_string(kFirstPlantedTable + id) + ".sst"));
    KVRAID_RETURN_IF_ERROR(
        table.Delete("kvraid repair: a key that nobody has"));
    KVRAID_RETURN_IF_ERROR(table.Finish());
  }
  return Status::OK();
}

// Runs RocksDB's own repair, which makes a MANIFEST for whatever tables and
// WALs can be read.
Status Salvage(const std::string& path, SavedOptions saved) {
  std::shared_ptr<rocksdb::Env> env;
  KVRAID_RETURN_IF_ERROR(NewPackedEnv(saved.options.env, path, &env));
  saved.options.env = env.get();
  rocksdb::ColumnFamilyOptions unknown;
  unknown.force_consistency_checks = false;
  for (rocksdb::ColumnFamilyDescriptor& family : saved.families) {
    family.options.merge_operator = nullptr;  // It would be handed locations.
    family.options.force_consistency_checks = false;
  }
  using Repair = Status(const std::string&, const rocksdb::DBOptions&,
                        const std::vector<rocksdb::ColumnFamilyDescriptor>&,
                        const rocksdb::ColumnFamilyOptions&);
  return Original<Repair>(&rocksdb::RepairDB)(path, saved.options,
                                              saved.families, unknown);
}

// Points the key of the `offered` record at that record, unless the key has
// something that is or may be later. Entries up to the sequence number
// `salvaged` are the database's own, and later ones were written by this
// repair.
Status Offer(Mapping& mapping, const LocatedRecord& offered, uint64_t salvaged,
             MappingRepairReport* report) {
  const auto& [location, record, bytes] = offered;
  if (record.version == Record::kUndated) return Status::OK();
  ++report->records;
  const std::shared_ptr<const Family> family =
      mapping.tree().families().Find(record.column_family);
  if (!family)
    return Status::Corruption("a column family could not be brought back");
  // A Get() could find an older entry, since the salvaged tables are in no
  // order.
  std::vector<rocksdb::KeyVersion> latest;
  KVRAID_RETURN_IF_ERROR(
      rocksdb::GetAllKeyVersions(&mapping.tree().db(), family->handle.get(),
                                 record.key, record.key, 1, &latest));
  if (!latest.empty() && latest[0].user_key == record.key) {
    const StoredValue stored = StoredValue::Decode(latest[0].value);
    if (latest[0].type != kPutEntry || !stored.has_location()) {
      ++report->uncertain;
      return Status::OK();
    }
    if (stored.location == location) return Status::OK();
    RecordRead current{stored.location};
    mapping.values().Read({&current, 1});
    if (current.status.ok() && current.record.version >= record.version)
      return Status::OK();
    if (current.status.ok() &&
        (current.record.version == Record::kUndated ||
         (record.tentative && latest[0].sequence <= salvaged))) {
      ++report->uncertain;
      return Status::OK();
    }
  }
  ++report->restored;
  const Edit put{Edit::Kind::kPut, family->id, record.key, {}, location};
  rocksdb::WriteBatch batch;
  EncodeBatch({&put, 1}, nullptr, &batch);
  return mapping.tree().Write({&put, 1}, /*unlogged=*/false, [&] {
    return mapping.tree().db().Write({}, &batch);
  });
}

// Opens the salvaged tree and offers it every record. Then compacts it, and
// purges the keys whose records are gone.
Status Restore(const std::string& path, const OwnRecords& records,
               const Progress& progress, MappingRepairReport* report) {
  SavedOptions saved(path);
  for (rocksdb::ColumnFamilyDescriptor& family : saved.families) {
    family.options.force_consistency_checks = false;
    // A compaction would drop deletions, which Offer() has to see.
    family.options.disable_auto_compactions = true;
  }
  std::unique_ptr<OfflineDb> db;
  KVRAID_RETURN_IF_ERROR(
      OfflineDb::Open(path, saved, {.repairing = true}, &db));
  Mapping& mapping = *db->mapping();
  const uint64_t salvaged = db->db().GetLatestSequenceNumber();
  KVRAID_RETURN_IF_ERROR(records.ForEach(
      progress, &report->unreadable_groups, [&](const LocatedRecord& record) {
        return Offer(mapping, record, salvaged, report);
      }));
  for (const auto& family : mapping.tree().families().All()) {
    rocksdb::ColumnFamilyHandle* handle = family->handle.get();
    KVRAID_RETURN_IF_ERROR(
        WithContext("the salvaged tables cannot be put in order",
                    db->db().CompactRange({}, handle, nullptr, nullptr)));
    KVRAID_RETURN_IF_ERROR(
        PurgeDanglingKeys(mapping.tree(), mapping.values(), *family));
    KVRAID_RETURN_IF_ERROR(
        db->db().SetOptions(handle, {{"disable_auto_compactions", "false"}}));
  }
  return db->Close();
}

}  // namespace

Status RepairMapping(const std::string& path, bool force,
                     const Progress& progress, MappingRepairReport* report) {
  ResolvedPath resolved;
  PathInfo values;
  std::unique_ptr<ValueStore> store;
  KVRAID_RETURN_IF_ERROR(Mounts().Resolve(path, &resolved));
  const std::string values_path = ChildOf(resolved.path, kValuesName);
  if (!resolved.on_array() ||
      !resolved.mount->volume().Stat(values_path, &values).ok() ||
      !OpenStoreOf(resolved.mount->volume(), values_path, &store).ok()) {
    return Status::InvalidArgument(path,
                                   "is not a packed database on an array; `ldb "
                                   "repair` repairs one in files mode");
  }
  if (resolved.mount->IsLocked(resolved.path))
    return Status::InvalidArgument(path, "is open; stop its application first");
  if (std::unique_ptr<OfflineDb> db;
      !force && OfflineDb::OpenForReading(path, &db).ok()) {
    report->was_sound = db->mapping()->tree().db().VerifyChecksum().ok();
    if (report->was_sound) return Status::OK();
  }

  SavedOptions saved(path);
  KVRAID_RETURN_IF_ERROR(
      CheckRepairable(path, saved.options, &report->unreadable_files));
  // This seals the groups that a crash left open.
  KVRAID_RETURN_IF_ERROR(resolved.mount->array().committer().Activate());
  // The repair may bring dead records back to life, so none may be collected
  // meanwhile.
  const Collector::Pause pause(resolved.mount->collector(), store->inode());
  const OwnRecords records(*resolved.mount, *store, values);
  std::set<uint32_t> ids;
  KVRAID_RETURN_IF_ERROR(records.ForEach(
      progress, &report->unreadable_groups, [&](const LocatedRecord& located) {
        ids.insert(located.record.column_family);
        return Status::OK();
      }));
  rocksdb::Env* env = MountedEnv();
  const std::string marker = PathIn(path, kRepairName);
  KVRAID_RETURN_IF_ERROR(
      WriteStringToFile(env, "", marker, /*should_sync=*/true));
  KVRAID_RETURN_IF_ERROR(PlantFamilies(path, saved, std::move(ids), report));
  KVRAID_RETURN_IF_ERROR(Salvage(path, saved));
  KVRAID_RETURN_IF_ERROR(Restore(path, records, progress, report));
  KVRAID_RETURN_IF_ERROR(env->DeleteFile(marker));
  return resolved.mount->array().committer().Sync();
}

}  // namespace kvraid
