#ifndef KVRAID_MAPPING_READ_WARMER_H_
#define KVRAID_MAPPING_READ_WARMER_H_

#include <atomic>
#include <thread>

#include "mapping/tree/tree.h"
#include "mapping/values/values.h"

namespace kvraid {

// Brings the locations of a database that is being read into memory, so that a
// read of a value is one read of a device. For gets it fills a
// FingerprintIndex, if it may and the block cache has room. Otherwise it reads
// the tree into that cache, if it takes half at most.
//
// This is only for speed, and fails in silence. The databases of an array take
// turns at one thread. Thread-safe.
class Warmer {
 public:
  Warmer(Tree& tree, Values& values, bool may_index)
      : tree_(tree), values_(values), may_index_(may_index) {}

  // Before a Get, and before any other read.
  void OnGet() { StartUnless(looked_); }
  void OnRead();
  // For a location that a Get had to find in the tree.
  void OnMiss();
  // Before the tree closes.
  void Stop();

 private:
  static constexpr int64_t kFewestMisses = 1000;

  void StartUnless(std::atomic<bool>& done);
  void Work();
  bool GoesOn() const;
  // The families whose keys are worth an index.
  std::vector<std::shared_ptr<const Family>> IndexedFamilies() const;
  // Returns false if the database is to have no index.
  bool Index(std::span<const std::shared_ptr<const Family>> families);
  Status Fill(FingerprintIndex& index, const Family& family);
  void CacheTree();

  Tree& tree_;
  Values& values_;
  const bool may_index_;
  std::atomic<bool> looked_ = false;
  std::atomic<bool> wants_tree_ = false;
  std::atomic<bool> has_other_reads_ = false;
  // Until the index is looked at again.
  std::atomic<int64_t> misses_left_ = kFewestMisses;
  std::atomic<bool> stopping_ = false;
  std::atomic<bool> own_turn_ = false;  // For a database that is on no array.

  // These are the thread's.
  bool cached_tree_ = false;
  int64_t patience_ = kFewestMisses;

  Mutex mutex_;
  std::thread thread_ GUARDED_BY(mutex_);
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_READ_WARMER_H_
