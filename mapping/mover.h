#ifndef KVRAID_MAPPING_MOVER_H_
#define KVRAID_MAPPING_MOVER_H_

#include <atomic>
#include <memory>

#include "kvraid/gc/collection.h"
#include "mapping/tree.h"
#include "mapping/values.h"

namespace rocksdb {
class RateLimiter;
}

namespace kvraid {

// One database's side of garbage collection.
class Mover : public Collectable {
 public:
  Mover(Tree& tree, Values& values,
        std::shared_ptr<rocksdb::RateLimiter> limiter)
      : tree_(tree), values_(values), limiter_(std::move(limiter)) {}

  ValueStore& store() override { return *values_.store(); }
  Readers& readers() override { return values_.readers(); }
  uint64_t changes() const override { return tree_.changes(); }
  Status ForEachLocation(
      const std::function<bool(const Location&)>& visit) override;
  void BeginCensus() override { tree_.BeginCensus(); }
  void AdoptCensus() override { tree_.AdoptCensus(); }
  Status Move(std::span<const Candidate> candidates) override;
  Status LogWrites() override;
  void NoteWalIsNeeded() override;
  void Pace(uint64_t bytes) override;
  Status Shrink() override;

  // Takes the live records of a copy's value files into the array's groups, and
  // deletes the files. If it is cut short, the next open goes on with it.
  Status AdoptValueFiles(rocksdb::FileSystem& files);

  // Deletes the keys whose locations have outlived their groups. Only deleting
  // table files makes those, by uncovering older entries.
  Status PurgeDangling(const std::shared_ptr<const Family>& family);

  // Without the writes up to this sequence number, the table files may refer to
  // values that have gone.
  uint64_t needed_sequence() const { return needed_sequence_; }

  void NoteDeletes() { has_deletes_.store(true, std::memory_order_relaxed); }

 private:
  Status Move(std::span<const Candidate> candidates, Claimant claimant);
  Status MoveAtOnce(std::span<const Candidate> candidates, Claimant claimant);
  Status Merge(Relocation& move, Claimant claimant);

  Tree& tree_;
  Values& values_;
  const std::shared_ptr<rocksdb::RateLimiter> limiter_;
  std::atomic<uint64_t> needed_sequence_ = 0;
  std::atomic<bool> has_deletes_ = true;  // Since the tree was last shrunk.
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_MOVER_H_
