#include "mapping/gc/wal_replay.h"

#include <rocksdb/file_system.h>
#include <rocksdb/write_batch.h>

#include <map>

#include "kvraid/log/name_table.h"
#include "mapping/directory/database_directory.h"
#include "mapping/gc/rocksdb_logs.h"

namespace kvraid {
namespace {

using Apply = std::function<Status(std::span<const Edit>)>;
using Kind = Edit::Kind;

class Replay {
 public:
  explicit Replay(const Apply& apply) : apply_(apply) {}

  // Replays one record of a WAL, which may have the batches of several writers.
  Status Add(const std::string& record) {
    const auto batch = std::make_shared<const rocksdb::WriteBatch>(record);
    std::vector<Edit> edits;
    KVRAID_RETURN_IF_ERROR(ParseStoredBatch(*batch, &edits));
    std::optional<Section> open;
    for (const Edit& edit : edits) {
      if (edit.kind == Kind::kBeginPrepare) {
        open = {batch};
      } else if (edit.kind == Kind::kEndPrepare && open) {
        sections_.emplace(edit.value, *std::exchange(open, {}));
      } else if (edit.kind == Kind::kCommit || edit.kind == Kind::kRollback) {
        KVRAID_RETURN_IF_ERROR(End(edit));
      } else if (edit.has_key() && open) {
        open->edits.push_back(edit);
      } else if (edit.has_key() && apply_) {
        KVRAID_RETURN_IF_ERROR(apply_({&edit, 1}));
      }
    }
    return Status::OK();
  }

  void Finish(PreparedTransactions* prepared) const {
    for (const auto& [name, section] : sections_)
      prepared->Add(name, section.edits);
  }

 private:
  // The edits between the marks that begin and end a transaction's prepare.
  struct Section {
    std::shared_ptr<const rocksdb::WriteBatch> batch;  // Owns their bytes.
    std::vector<Edit> edits;
  };

  // Commits or rolls back the transaction that `mark` names. It has no section
  // if it was prepared in a WAL that has since been flushed and deleted.
  Status End(const Edit& mark) {
    while (const auto ended = sections_.extract(std::string(mark.value))) {
      if (mark.kind == Kind::kCommit && apply_)
        KVRAID_RETURN_IF_ERROR(apply_(ended.mapped().edits));
    }
    return Status::OK();
  }

  const Apply& apply_;
  std::multimap<std::string, Section> sections_;  // By transaction name.
};

}  // namespace

Status ReplayWals(rocksdb::FileSystem& files, const std::string& directory,
                  const Apply& apply, PreparedTransactions* prepared) {
  Replay replay(apply);
  std::vector<std::string> names;
  KVRAID_RETURN_IF_ERROR(files.GetChildren(directory, {}, &names, nullptr));
  std::map<uint64_t, std::string> paths;
  for (const std::string& name : names) {
    if (const std::optional<uint64_t> number = WalNumberOf(name);
        number && name == WalName(*number))
      paths[*number] = ChildOf(directory, name);
  }
  for (const auto& [number, path] : paths) {
    std::string wal;
    Status status = ReadFileToString(&files, path, &wal);
    // Skip a WAL that has just gone. RocksDB deletes only those that it no
    // longer needs.
    if (!status.ok() && files.FileExists(path, {}, nullptr).IsNotFound())
      continue;
    KVRAID_RETURN_IF_ERROR(status);
    status = ForEachLogRecord(wal, std::bind_front(&Replay::Add, &replay));
    // NotSupported means a compressed WAL. Only KVRAID's first release could
    // write one, and that release had no transactions.
    if (apply || !status.IsNotSupported()) KVRAID_RETURN_IF_ERROR(status);
  }
  replay.Finish(prepared);
  return Status::OK();
}

}  // namespace kvraid
