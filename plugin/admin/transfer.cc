#include "plugin/admin/transfer.h"

#include <rocksdb/merge_operator.h>
#include <rocksdb/utilities/options_util.h>

#include <algorithm>
#include <map>
#include <nlohmann/json.hpp>
#include <optional>

#include "devices/base/coding.h"
#include "devices/base/progress.h"
#include "devices/base/random_id.h"
#include "kvraid/settings/text.h"
#include "mapping/callbacks/merge_operator.h"
#include "mapping/directory/hidden_directories.h"
#include "mapping/encoding/location_scan.h"
#include "mapping/mount/snapshots.h"
#include "plugin/admin/directories.h"
#include "plugin/admin/host_draft.h"
#include "plugin/admin/offline_db.h"
#include "plugin/env/process.h"
#include "plugin/open/open.h"
#include "plugin/open/wal_directory.h"
#include "plugin/share/guest.h"

namespace kvraid {
namespace {

constexpr size_t kBytesPerBatch = 1 << 20;

// Stands in for the source's merge operator, so that an iterator shows operands
// unmerged. The result of a merge is a random mark, followed by the base value
// and the operands, which Parse() takes apart again. It keeps no state, since
// an iterator may merge ahead of the key that it is at.
class OperandCatcher : public rocksdb::MergeOperator {
 public:
  struct Caught {
    std::optional<std::string_view> base;
    std::vector<std::string_view> operands;
  };

  OperandCatcher() {
    PutFixed(&mark_, RandomId());
    PutFixed(&mark_, RandomId());
  }

  const char* Name() const override { return kOperandCatcherName; }
  bool FullMergeV2(const MergeOperationInput& in,
                   MergeOperationOutput* out) const override {
    out->new_value = mark_;
    PutFixed<uint8_t>(&out->new_value, in.existing_value != nullptr ? 1 : 0);
    if (in.existing_value != nullptr)
      PutString(&out->new_value, in.existing_value->ToStringView());
    for (const Slice& operand : in.operand_list)
      PutString(&out->new_value, operand.ToStringView());
    return true;
  }

  // Decodes a value that an iterator gave. A value without the mark is a base
  // with no operands.
  Caught Parse(std::string_view value) const {
    if (!value.starts_with(mark_)) return {value};
    Caught caught;
    Decoder in(value.substr(mark_.size()));
    if (in.Fixed<uint8_t>() != 0) caught.base = in.String();
    while (!in.empty()) caught.operands.push_back(in.String());
    return caught;
  }

 private:
  std::string mark_;
};

// Values are copied first, and operands in a second pass, with compaction off.
// So no flush or compaction ever sees both a value and its operands, which it
// would have to merge.
enum class Pass { kValues, kOperands };

// Corrects `*wal_directory`, which is the `wal_dir` in the OPTIONS file of
// `database`. That directory may have been renamed since, or may belong to the
// database that this one is a copy of.
Status FindWals(const std::string& database, std::string* wal_directory) {
  rocksdb::Env& env = *MountedEnv();
  if (wal_directory->empty()) return Status::OK();
  if (!HasBeenOpened(env, database)) {
    std::vector<std::string> own;
    std::vector<std::string> named;
    KVRAID_RETURN_IF_ERROR(ListWals(env, database, &own));
    KVRAID_RETURN_IF_ERROR(ListWals(env, *wal_directory, &named));
    if (own.empty() && !named.empty())
      return Status::InvalidArgument(
          "it has never been opened, so the WALs in " + *wal_directory +
              " may be another database's",
          "if it is a restored backup, let its program open it; if it is a "
          "checkpoint, make another of it with `kvraid checkpoint`, or delete "
          "wal_dir from its OPTIONS file");
    wal_directory->clear();
    return Status::OK();
  }
  const auto [root, below] = Mounts().Locate(database);
  if (root.empty()) return Status::OK();
  std::shared_ptr<Guest> guest;
  Message answer;
  KVRAID_RETURN_IF_ERROR(Guest::Of(Mounts(), root, &guest));
  KVRAID_RETURN_IF_ERROR(
      guest->Ask({{"operation", "wals"}, {"path", below}}, &answer));
  if (answer["sure"])
    *wal_directory = ChildOf(root, answer["wal_directory"].get<std::string>());
  return Status::OK();
}

class Copier {
 public:
  Copier(const std::string& source, const Progress& progress,
         TransferReport* report)
      : progress_(progress), report_(*report), saved_(source) {}

  Status OpenSource(const std::string& path) {
    KVRAID_RETURN_IF_ERROR(FindWals(path, &saved_.options.wal_dir));
    SavedOptions catching = saved_;
    for (rocksdb::ColumnFamilyDescriptor& family : catching.families) {
      family.options.merge_operator = catcher_;
      family.options.max_successive_merges = 0;
    }
    KVRAID_RETURN_IF_ERROR(OfflineDb::Open(
        path, catching, {.read_only = true, .flush_writer = true}, &from_));
    from_->db().GetAggregatedIntProperty(
        rocksdb::DB::Properties::kEstimateLiveDataSize, &total_);
    // If the source's OPTIONS file cannot be read, RestoreOptions() uses the
    // defaults.
    if (std::string name;
        rocksdb::GetLatestOptionsFileName(path, MountedEnv(), &name).ok())
      ReadFileToString(MountedEnv(), ChildOf(path, name), &options_text_)
          .PermitUncheckedError();
    return Status::OK();
  }

  Status CopyInto(const std::string& path) {
    KVRAID_RETURN_IF_ERROR(RunPass(path, Pass::kValues));
    if (report_.merge_operands > 0)
      KVRAID_RETURN_IF_ERROR(RunPass(path, Pass::kOperands));
    return RestoreOptions(path);
  }

 private:
  Status RunPass(const std::string& path, Pass pass) {
    SavedOptions saved = saved_;
    saved.options.create_if_missing = true;
    saved.options.create_missing_column_families = true;
    saved.options.wal_dir.clear();
    saved.options.db_log_dir.clear();
    for (rocksdb::ColumnFamilyDescriptor& family : saved.families) {
      family.options.merge_operator = NewAbsentMergeOperator();
      family.options.max_successive_merges = 0;
      family.options.disable_auto_compactions |= pass == Pass::kOperands;
    }
    std::unique_ptr<OfflineDb> to;
    KVRAID_RETURN_IF_ERROR(OfflineDb::Open(path, saved, {}, &to));
    done_ = 0;
    for (size_t index = 0; index < saved.families.size(); ++index) {
      if (saved.families[index].name ==
          rocksdb::kPersistentStatsColumnFamilyName)
        continue;
      KVRAID_RETURN_IF_ERROR(CopyFamily(*to, index, pass));
      report_.column_families += pass == Pass::kValues ? 1 : 0;
    }
    return to->Close();
  }

  Status CopyFamily(OfflineDb& to, size_t index, Pass pass) {
    rocksdb::WriteOptions writing;
    writing.disableWAL = true;
    rocksdb::ColumnFamilyHandle* family = to.handles()[index];
    if (family->GetComparator()->timestamp_size() > 0) {
      return Status::NotSupported(
          "a copy would lose the history that user timestamps keep",
          "use `kvraid cp` instead");
    }
    const std::unique_ptr<rocksdb::Iterator> entries(
        from_->db().NewIterator(ScanOptions(), from_->handles()[index]));
    rocksdb::WriteBatch batch;
    uint64_t next_report = done_;
    for (entries->SeekToFirst(); entries->Valid(); entries->Next()) {
      KVRAID_RETURN_IF_ERROR(CopyEntry(*entries, pass, family, &batch));
      if (done_ < next_report) continue;
      next_report = done_ + kBytesPerBatch;
      KVRAID_RETURN_IF_ERROR(to.db().Write(writing, &batch));
      batch.Clear();
      if (!progress_(done_, std::max(total_, done_))) return Stopped();
    }
    KVRAID_RETURN_IF_ERROR(entries->status());
    KVRAID_RETURN_IF_ERROR(to.db().Write(writing, &batch));
    return to.db().Flush({}, family);
  }

  Status CopyEntry(rocksdb::Iterator& entry, Pass pass,
                   rocksdb::ColumnFamilyHandle* family,
                   rocksdb::WriteBatch* batch) {
    rocksdb::WideColumns columns = entry.columns();
    KVRAID_RETURN_IF_ERROR(entry.status());
    // Operands are merged into the default column, which comes first.
    OperandCatcher::Caught caught;
    const bool has_default = !columns.empty() && columns[0].name().empty();
    if (has_default) {
      caught = catcher_->Parse(columns[0].value().ToStringView());
      columns[0].value() = caught.base.value_or("");
    }
    uint64_t bytes = entry.key().size();
    for (const rocksdb::WideColumn& column : columns)
      bytes += column.value().size();
    for (const std::string_view operand : caught.operands) {
      bytes += operand.size();
      if (pass == Pass::kOperands)
        KVRAID_RETURN_IF_ERROR(batch->Merge(family, entry.key(), operand));
    }
    done_ += bytes + 1;
    if (pass == Pass::kOperands) return Status::OK();
    if (!has_default || columns.size() > 1) {
      KVRAID_RETURN_IF_ERROR(batch->PutEntity(family, entry.key(), columns));
    } else if (caught.base) {
      KVRAID_RETURN_IF_ERROR(batch->Put(family, entry.key(), *caught.base));
    }
    report_.merge_operands += caught.operands.size();
    ++report_.keys;
    report_.bytes += bytes;
    return Status::OK();
  }

  // Puts the source's lines into the copy's OPTIONS file, for the options that
  // were changed in order to make it. Tools such as ldb go by that file.
  Status RestoreOptions(const std::string& path) {
    const std::map<std::string, std::string> changed = {
        {"merge_operator", "nullptr"},
        {"max_successive_merges", "0"},
        {"disable_auto_compactions", "false"}};
    // Calls `visit` with each line, the title of its section, and its option.
    const auto for_each_line = [](std::string_view text, const auto& visit) {
      std::string section;
      for (const std::string_view line : Split(text, '\n')) {
        if (line.starts_with('[')) section = line;
        visit(line, section, std::string(line.substr(0, line.find('='))));
      }
    };
    std::map<std::pair<std::string, std::string>, std::string> original;
    for_each_line(options_text_,
                  [&](std::string_view line, const std::string& section,
                      const std::string& name) {
                    if (changed.contains(name))
                      original[{section, name}] = line;
                  });
    rocksdb::Env* env = MountedEnv();
    std::string name;
    std::string text;
    std::string restored;
    KVRAID_RETURN_IF_ERROR(rocksdb::GetLatestOptionsFileName(path, env, &name));
    KVRAID_RETURN_IF_ERROR(ReadFileToString(env, ChildOf(path, name), &text));
    for_each_line(text, [&](std::string_view line, const std::string& section,
                            const std::string& option) {
      const auto usual = changed.find(option);
      restored += usual == changed.end()
                      ? std::string(line)
                      : original
                            .try_emplace({section, option},
                                         option + "=" + usual->second)
                            .first->second;
      restored += '\n';
    });
    return WriteStringToFile(env, restored, ChildOf(path, name),
                             /*should_sync=*/true);
  }

  const Progress& progress_;
  TransferReport& report_;
  const std::shared_ptr<OperandCatcher> catcher_ =
      std::make_shared<OperandCatcher>();
  SavedOptions saved_;
  std::string options_text_;
  std::unique_ptr<OfflineDb> from_;
  uint64_t total_ = 0;
  uint64_t done_ = 0;
};

// Copies `source` to a new database at `draft`. `files_mode` is the reason to
// make that in files mode, or null. After a failure, the caller must delete
// what is left at `draft`.
Status CopyDatabase(const std::string& source, const std::string& draft,
                    const Progress& progress, TransferReport* report,
                    const char* files_mode) {
  rocksdb::Env* env = MountedEnv();
  DatabaseMode mode = DatabaseMode::kAbsent;
  KVRAID_RETURN_IF_ERROR(Inspect(source, &env, &mode));
  if (mode == DatabaseMode::kAbsent) {
    return Status::InvalidArgument(source, "is not a RocksDB database");
  }
  if (Mounts().RootOf(source).empty() && Placeholder::Read(source).is_known())
    return Status::InvalidArgument(
        source, "is a KVRAID placeholder with no data behind it");
  Copier copier(source, progress, report);
  KVRAID_RETURN_IF_ERROR(WithContext(source, copier.OpenSource(source)));

  const FilesModeOnly scope(files_mode);
  return copier.CopyInto(draft);
}

}  // namespace

void DescribeTransfer(const TransferReport& report, Message* description) {
  *description = {{"column_families", report.column_families},
                  {"keys", report.keys},
                  {"bytes", report.bytes},
                  {"merge_operands", report.merge_operands}};
}

Status ImportDatabase(const std::string& source, const std::string& target,
                      bool files_mode, const Progress& progress,
                      TransferReport* report) {
  ResolvedPath resolved;
  KVRAID_RETURN_IF_ERROR(Mounts().Resolve(target, &resolved));
  if (!resolved.on_array() || resolved.path.empty()) {
    return Status::InvalidArgument(target, "is not of the form ARRAY/NAME");
  }
  KVRAID_RETURN_IF_ERROR(CheckVacant(resolved));
  // The draft is filed under a pin, so that the next holder deletes it if this
  // process is killed.
  Array& array = resolved.mount->array();
  const uint64_t number = NewPin();
  const ResolvedPath draft{resolved.mount, PinnedPath(number)};
  FileDescriptor pin;
  KVRAID_RETURN_IF_ERROR(array.directory().locks().Pin(number, &pin));
  KVRAID_RETURN_IF_ERROR(array.volume().MakeDirectory(draft.path));
  Status status =
      CopyDatabase(source, ChildOf(array.path(), draft.path), progress, report,
                   files_mode ? "it was imported so" : nullptr);
  if (status.ok()) status = MoveOnArray(draft, resolved);
  if (!status.ok())
    array.volume().RemoveTree(draft.path).PermitUncheckedError();
  return status;
}

Status ExportDatabase(const std::string& source, const std::string& target,
                      const Progress& progress, TransferReport* report) {
  // Holding the guest keeps the array's devices open from one call to the next.
  std::shared_ptr<Guest> guest;
  if (const std::string root = Mounts().RootOf(source); !root.empty())
    KVRAID_RETURN_IF_ERROR(Guest::Of(Mounts(), root, &guest));
  if (!HostDirectory::Enclosing(CanonicalPath(target)).empty()) {
    return Status::InvalidArgument(
        target, "is on an array; `kvraid import` copies to one");
  }
  HostDraft draft(CanonicalPath(target));
  KVRAID_RETURN_IF_ERROR(draft.Begin());
  KVRAID_RETURN_IF_ERROR(
      CopyDatabase(source, draft.path(), progress, report, nullptr));
  return draft.Publish();
}

}  // namespace kvraid
