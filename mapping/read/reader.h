// The application's reads of a packed database. Each finds what the tree stores
// for a key, and then follows the location to the value.
//
// A read by key pins nothing, which keeps it cheap. So the key may be written
// again, and its old record collected, between those two steps. The read then
// finds the record missing, and starts again from the tree.

#ifndef KVRAID_MAPPING_READ_READER_H_
#define KVRAID_MAPPING_READ_READER_H_

#include <functional>
#include <vector>

#include "mapping/gc/liveness.h"
#include "mapping/read/value_iterator.h"
#include "mapping/read/warmer.h"

namespace kvraid {

// Thread-safe.
class Reader {
 public:
  // `liveness` is null for a database that is not on an array.
  Reader(Tree& tree, Values& values, PinnedStates& pinned_states,
         Liveness* liveness, const Counters& counters, bool read_only);

  // DB::Get(). It skips the tree if an index in memory has the key's location.
  Status Get(const rocksdb::ReadOptions& options,
             rocksdb::ColumnFamilyHandle* family, const Slice& key,
             rocksdb::PinnableSlice* value);
  // Serves any other read by key. It calls `read_tree` to fill `lookups` with
  // stored values, and replaces those by the application's values. It calls
  // `read_tree` again if a record has been collected meanwhile.
  void Read(const rocksdb::ReadOptions& options,
            const std::vector<Lookup>& lookups,
            const std::function<void()>& read_tree);
  // DB::NewIterators().
  Status NewIterators(const rocksdb::ReadOptions& options,
                      const std::vector<rocksdb::ColumnFamilyHandle*>& families,
                      std::vector<rocksdb::Iterator*>* iterators);
  // Reads every value that the latest state refers to, bypassing the cache.
  Status VerifyValues();

  // Has iterators pin their state even though this instance does not write. A
  // secondary instance calls it before its first read.
  void PinIterators() { iterators_.pinned_states = &pinned_states_; }
  // Ends the background reading. Call it before the tree closes.
  void Stop() { warmer_.Stop(); }

 private:
  // Tells the collector and the warmer of any read but a Get().
  void OnRead();
  // Reads the latest value by way of `index`. Returns false if that does not
  // have the key's location.
  bool GetByFingerprint(const FingerprintIndex& index,
                        const rocksdb::ReadOptions& options, FamilyKey key,
                        rocksdb::PinnableSlice* value);
  // Tells the indexes what the tree had for a key. `fingerprints` may be null,
  // and `read_at` is what its clock said before the tree was read.
  void OnFoundInTree(FamilyKey key, std::string_view stored,
                     FingerprintIndex* fingerprints, uint64_t read_at);
  // After a read has found a record missing, waits until another read of the
  // tree can give a newer location.
  Status PrepareToReadAgain(const rocksdb::ReadOptions& options);

  const OwningProcess owner_;
  Tree& tree_;
  Values& values_;
  PinnedStates& pinned_states_;
  Liveness* const liveness_;
  const Counters& counters_;
  const bool read_only_;
  IteratorContext iterators_;
  Warmer warmer_;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_READ_READER_H_
