// Brings the locations of a database that is being read into memory, in the
// background, so that reading a value takes only one read of a device. Once
// enough gets have had to ask the tree, it fills a FingerprintIndex, if that is
// allowed and the block cache has room. Otherwise, and for other kinds of read,
// it reads the tree into the block cache, if the tree takes at most half of
// that.
//
// This is only for speed, so failures are ignored. Only one database of an
// array is warmed at a time.

#ifndef KVRAID_MAPPING_READ_WARMER_H_
#define KVRAID_MAPPING_READ_WARMER_H_

#include <atomic>
#include <thread>

#include "mapping/tree/tree.h"
#include "mapping/values/values.h"

namespace kvraid {

// Thread-safe.
class Warmer {
 public:
  // `may_index` says whether the database may have a FingerprintIndex.
  Warmer(Tree& tree, Values& values, bool may_index)
      : tree_(tree), values_(values), may_index_(may_index) {}

  // Call OnGet() before each Get(), and OnRead() before any other read.
  void OnGet() { StartUnless(started_by_get_); }
  void OnRead();
  // Call it when a Get() had to find a location in the tree.
  void OnMiss();
  // Ends the background work, and waits for it. Call it before the tree closes.
  void Stop();

 private:
  static constexpr int64_t kFewestMisses = 1000;

  // Starts the thread and sets `done`, unless that is set already or some
  // database of the array is being warmed.
  void StartUnless(std::atomic<bool>& done);
  void Work();
  bool GoesOn() const;
  // Returns the column families whose keys are worth an index.
  std::vector<std::shared_ptr<const Family>> IndexedFamilies() const;
  // Builds an index of `families`, unless the present one is large enough.
  // Returns false if the database is left without a filled index.
  bool Index(std::span<const std::shared_ptr<const Family>> families);
  Status Fill(FingerprintIndex& index, const Family& family);
  // Reads the tree into the block cache, if that is worthwhile. Only the first
  // call does anything.
  void CacheTree();

  Tree& tree_;
  Values& values_;
  const bool may_index_;
  // Whether a Get() has started the thread.
  std::atomic<bool> started_by_get_ = false;
  // Whether there has been another kind of read, which no index serves.
  std::atomic<bool> wants_tree_ = false;
  // Whether such a read has started the thread.
  std::atomic<bool> has_other_reads_ = false;
  // How many more misses it takes for the index to be built or reconsidered.
  std::atomic<int64_t> misses_left_ = kFewestMisses;
  std::atomic<bool> stopping_ = false;
  // Stands in for Mount::warming() if the database is not on an array.
  std::atomic<bool> own_warming_ = false;

  // Only the background thread uses these two.
  bool cached_tree_ = false;
  // What `misses_left_` is reset to.
  int64_t misses_between_builds_ = kFewestMisses;

  Mutex mutex_;
  std::thread thread_ GUARDED_BY(mutex_);
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_READ_WARMER_H_
