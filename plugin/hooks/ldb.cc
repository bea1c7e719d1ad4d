// The preload library's hook on ldb. Some of ldb's commands read the MANIFEST
// without opening the database, and would take the guard line in a packed
// database's CURRENT file for damage. The hook hides that line from those
// commands.

#include <rocksdb/utilities/ldb_cmd.h>

#include <algorithm>
#include <span>

#include "mapping/compat/rocksdb_version.h"
#include "mapping/directory/database_directory.h"
#include "plugin/env/process.h"
#include "plugin/open/open.h"

namespace kvraid {
namespace {

constexpr std::string_view kRemovesTable = "unsafe_remove_sst_file";
constexpr std::string_view kCommands[] = {"dump_live_files",
                                          "file_checksum_dump", "reduce_levels",
                                          "update_manifest", kRemovesTable};

// Lifts the guard if ldb's arguments, `words`, name one of kCommands and a
// packed database.
Status PrepareFor(std::span<const char* const> words) {
  constexpr std::string_view kFlag = "--db=";
  std::string database;
  std::string_view command;
  for (const std::string_view word : words) {
    if (word.starts_with(kFlag)) database = word.substr(kFlag.size());
    if (command.empty() && !word.starts_with("--")) command = word;
  }
  rocksdb::Env* env = MountedEnv();
  DatabaseMode mode = DatabaseMode::kAbsent;
  if (database.empty() || std::ranges::count(kCommands, command) == 0 ||
      !Inspect(database, &env, &mode).ok() || mode != DatabaseMode::kPacked)
    return Status::OK();
  LiftGuardOf(database);
  // Removing a table may uncover older entries, whose values have been
  // collected. This marker has such entries purged when the database is next
  // opened for writing.
  return command == kRemovesTable
             ? WriteStringToFile(env, "", ChildOf(database, kPurgeName),
                                 /*should_sync=*/true)
             : Status::OK();
}

}  // namespace
}  // namespace kvraid

namespace rocksdb {

#if KVRAID_ROCKSDB_SINCE(9, 11)
using LdbOptionsArgument = const Options&;
#else
using LdbOptionsArgument = Options;
#endif

int LDBCommandRunner::RunCommand(
    int argc, char const* const* argv, LdbOptionsArgument options,
    const LDBOptions& ldb_options,
    const std::vector<ColumnFamilyDescriptor>* column_families) {
  if (const Status status =
          kvraid::PrepareFor(std::span(argv, argc).subspan(1));
      !status.ok()) {
    std::fprintf(stderr, "%s\n", status.ToString().c_str());
    return 1;
  }
  return kvraid::Original(&RunCommand)(
      argc, argv, std::forward<LdbOptionsArgument>(options), ldb_options,
      column_families);
}

}  // namespace rocksdb
