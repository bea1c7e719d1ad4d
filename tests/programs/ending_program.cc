// A RocksDB program whose process ends, or forks, with a database open.
//
//   ending_program WAY DB [files]
//
// Each way first puts kKeys keys, and `check` only checks them. It prints what
// goes wrong, and then exits with 1.

#include <rocksdb/comparator.h>
#include <rocksdb/db.h>
#include <rocksdb/utilities/checkpoint.h>
#include <sys/wait.h>
#include <unistd.h>

#include <atomic>
#include <csignal>
#include <cstdio>
#include <thread>

#include "mapping/compat/rocksdb_version.h"

namespace {

using rocksdb::Slice;
using rocksdb::Status;

constexpr int kKeys = 20'000;

void Must(bool condition, const std::string& otherwise) {
  if (condition) return;
  std::printf("%s\n", otherwise.c_str());
  std::fflush(stdout);
  _exit(1);
}

void Must(const Status& status) { Must(status.ok(), status.ToString()); }

std::atomic<bool> destroyed = false;
std::atomic<bool> slow = false;
std::atomic<int> slow_calls = 0;

// A static object that the comparator needs, and makes on first use.
struct Collation {
  ~Collation() {
    destroyed = true;
    usleep(300'000);  // Time for a thread that is still at work to be caught.
  }
};

class Order : public rocksdb::Comparator {
 public:
  const char* Name() const override { return "test.Order"; }
  int Compare(const Slice& a, const Slice& b) const override {
    static const Collation collation;
    Must(!destroyed, "the comparator was called after exit() destroyed it");
    if (slow) {
      ++slow_calls;
      usleep(100);
    }
    return a.compare(b);
  }
  void FindShortestSeparator(std::string*, const Slice&) const override {}
  void FindShortSuccessor(std::string*) const override {}
};

std::string ValueOf(int number) {
  return std::string(500, 'v') + std::to_string(number);
}

void Check(rocksdb::DB& db) {
  for (int i = 0; i < kKeys; ++i) {
    std::string value;
    Must(db.Get({}, std::to_string(i), &value));
    Must(value == ValueOf(i), "a wrong value");
  }
}

// Everything that it tries with its parent's database fails at once.
void TryInherited(rocksdb::DB* db, bool packed) {
  const auto refused = [](const Status& status) {
    Must(status.ToString().find("before fork()") != std::string::npos,
         "not refused: " + status.ToString());
  };
  rocksdb::WriteOptions synced;
  synced.sync = true;
  refused(db->Put({}, "child", ValueOf(0)));
  refused(db->Put(synced, "child", "small"));
  if (std::string value; packed) {
    refused(db->Get({}, "1", &value));
    refused(db->Flush({}));
    refused(db->SyncWAL());
    refused(db->FlushWAL(/*sync=*/false));
    refused(db->LockWAL());
    refused(db->SetOptions({{"max_write_buffer_number", "3"}}));
    refused(db->SetDBOptions({{"max_background_jobs", "3"}}));
    refused(db->DisableFileDeletions());
    refused(db->PauseBackgroundWork());
    rocksdb::ColumnFamilyHandle* family = nullptr;
    refused(db->CreateColumnFamily({}, "child", &family));
    rocksdb::Checkpoint* checkpoint = nullptr;
    Must(rocksdb::Checkpoint::Create(db, &checkpoint));
    Must(checkpoint->CreateCheckpoint(db->GetName() + "-copy").IsIOError(),
         "the checkpoint was not refused");
    delete checkpoint;
    refused(std::unique_ptr<rocksdb::Iterator>(db->NewIterator({}))->status());
  }
  delete db;
}

}  // namespace

int main(int argc, char** argv) {
  const std::string way = argv[1];
  const std::string path = argv[2];
  const bool packed = argc == 3;
  rocksdb::Options options;
  options.create_if_missing = true;
  options.comparator = new Order;
  options.compression = rocksdb::kNoCompression;
  options.unordered_write = !packed;
  // RocksDB's own threads do not survive a fork either.
  options.stats_dump_period_sec = options.stats_persist_period_sec = 0;
  rocksdb::DB* db = nullptr;
  Must(way == "check"
           ? rocksdb::DB::OpenForReadOnly(options, path, kvraid::Into(&db))
           : rocksdb::DB::Open(options, path, kvraid::Into(&db)));
  for (int i = 0; way != "check" && i < kKeys; ++i)
    Must(db->Put({}, std::to_string(i), ValueOf(i)));

  if (way == "kill") raise(SIGKILL);
  if (way == "exit") {
    // Only the collector is left to call it, as it counts an idle database.
    Must(db->Flush({}));
    Must(db->Delete({}, "5 is no key"));
    Must(db->Delete({}, "9999 is no key"));
    slow = true;
    while (slow_calls == 0) usleep(1000);
    std::exit(0);
  }
  if (way == "save") {
    // An exit handler writes more than the array has room for at once.
    static rocksdb::DB* const saved = db;
    std::atexit([] {
      for (int i = 0; i < 4000; ++i)
        Must(saved->Put({}, "state" + std::to_string(i % 500),
                        std::string(100'000, 's')));
      Check(*saved);
      std::puts("all there");
    });
    rocksdb::ColumnFamilyHandle* family = nullptr;
    Must(db->CreateColumnFamily({}, "made later than the handler", &family));
    std::exit(0);
  }
  if (way == "worker" || way == "orphan") {
    // The child never touches the database, and says when it runs.
    const pid_t child = fork();
    if (child == 0) {
      std::printf("%d\n", getpid());
      std::fflush(stdout);
      sleep(600);
      _exit(0);
    }
    if (way == "orphan") raise(SIGKILL);
    delete db;
    const Status reopened = rocksdb::DB::Open(options, path, kvraid::Into(&db));
    kill(child, SIGKILL);
    Must(reopened);
  }
  if (way == "daemon") {
    // In files mode RocksDB closes it, and would wait for its parent's flushes.
    if (!packed) Must(db->PauseBackgroundWork());
    const pid_t child = fork();
    if (child == 0) {
      TryInherited(db, packed);
      _exit(0);
    }
    int outcome = 0;
    waitpid(child, &outcome, 0);
    Must(outcome == 0, "the child failed");
    if (!packed) Must(db->ContinueBackgroundWork());
    std::string value;
    Must(db->Get({}, "child", &value).IsNotFound(), "the child wrote");
    Must(db->SyncWAL());
  }
  if (way == "heir") {
    // The child opens the database anew once its parent has gone.
    const pid_t parent = getpid();
    if (fork() > 0) std::exit(0);
    while (getppid() == parent) usleep(1000);
    Must(rocksdb::DB::OpenForReadOnly(options, path, kvraid::Into(&db)));
  }
  Check(*db);
  delete db;
  std::puts("all there");
  std::fflush(stdout);
  _exit(0);
}
