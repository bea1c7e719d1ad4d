#ifndef KVRAID_TESTS_SIMULATOR_APPLICATION_H_
#define KVRAID_TESTS_SIMULATOR_APPLICATION_H_

#include <rocksdb/db.h>

#include <functional>
#include <memory>
#include <vector>

#include "tests/simulator/world.h"

namespace kvraid::testing {

// One of the simulated application's databases, with its four families.
class Instance {
 public:
  Instance() = default;
  Instance(const Instance&) = delete;
  Instance& operator=(const Instance&) = delete;
  ~Instance() { Delete(); }

  // `random` varies what may differ from one open to the next.
  Status Open(const Scenario& scenario, const std::string& path, bool read_only,
              Random& random);
  Status Close();
  void Delete() { db_.Close(); }

  rocksdb::DB* get() const { return db_.get(); }
  rocksdb::DB* operator->() const { return db_.get(); }
  std::vector<rocksdb::ColumnFamilyHandle*>& handles() { return db_.handles(); }

  const Database& database() const { return db_; }
  // Under any transactions, which take no DeleteRange.
  rocksdb::DB* base() const {
    return db_.pessimistic() != nullptr  ? db_.pessimistic()->GetBaseDB()
           : db_.optimistic() != nullptr ? db_.optimistic()->GetBaseDB()
                                         : db_.get();
  }

  uint64_t Property(const std::string& name) const {
    return db_.Property(name);
  }

  // How long a prefix of `history` it has.
  Status FindPoint(const History& history, size_t* point);
  // Reads every key.
  Status CheckAll(const State& state);

 private:
  Database db_;
};

Status AddTo(rocksdb::WriteBatch& batch, rocksdb::ColumnFamilyHandle* family,
             const Edit& edit);
// For the calls that the reserves are kept for.
Status NeverFull(const Status& status);

// How an error begins when there are more records than the model can account
// for.
inline constexpr const char* kGarbageKept = "GARBAGE KEPT";

// Uses the whole of RocksDB's API at random, and checks each answer against the
// model. A wrong one is Aborted.
class Application {
 public:
  Application(const World& world, uint64_t seed)
      : world_(world), history_(world.notes.history), random_(seed) {}
  Application(const Application&) = delete;
  Application& operator=(const Application&) = delete;
  ~Application() { DropViews(); }

  Status Open();
  // Finds out what the database has recovered, and checks all of it.
  Status Recover();
  // Gives the array the scenario's age.
  Status Age();
  Status Step();
  // Has `collect` collect all garbage, and checks what is left.
  Status Collect(const std::function<Status()>& collect);
  // By Close(), or by deleting the object. `trusted` says that no fault can
  // keep the latter, which reports nothing, from doing its work.
  Status Close(bool trusted);

  rocksdb::DB* db() const { return db_.get(); }

 private:
  // A snapshot, or an iterator with its next key, and what it should see.
  struct View {
    State state;
    const rocksdb::Snapshot* snapshot = nullptr;
    std::unique_ptr<rocksdb::Iterator> entries;
    Family family = kPlainFamily;
    int key = 0;
  };

  Status TakeStep();
  // Whether the records are about those that some reader can see.
  Status CheckNoGarbage();
  // Turns NoSpace into OK if the array is as full as it should then be.
  Status UnlessFull(const Status& status);
  // Whether the filter has removed all that it would.
  Status CheckFiltered();
  Edit NewPut(Family family, int key);
  Family BusyFamily() {
    return static_cast<Family>(random_.Below(kBallastFamily));
  }
  Status WriteSome(bool may_wait);
  // NoSpace and Incomplete mean that it has had no effect.
  Status Write(std::vector<Edit> edits, bool may_wait = true);
  // By a transaction, at times, if it has them.
  Status WriteBatch(const rocksdb::WriteOptions& options,
                    rocksdb::WriteBatch& batch);
  // Prepares a transaction, or ends the one that is prepared.
  Status TakePhase();
  Status RecoverPrepared();
  Status Churn(uint64_t bytes);
  Status Fill();
  Status Read();
  Status UseView();
  void DropView(View& view);
  void DropViews();
  Status Sync();
  Status Flush();
  Status Compact();
  Status Ingest();
  Status WorkWhilePaused();
  Status Copy(bool may_flush);
  void Promise() {
    history_.promised = history_.logged = history_.length.load();
  }

  const World& world_;
  History& history_;
  Random random_;
  Instance db_;
  State state_;
  uint64_t sequence_ = 0;  // RocksDB's, after the application's last write.
  bool paused_ = false;
  std::array<View, 3> views_;
  std::unique_ptr<rocksdb::Transaction> prepared_;
};

}  // namespace kvraid::testing

#endif  // KVRAID_TESTS_SIMULATOR_APPLICATION_H_
