// The entries of a WriteBatch, and the batch that the LSM tree gets in its
// place.

#ifndef KVRAID_MAPPING_ENCODING_EDITS_H_
#define KVRAID_MAPPING_ENCODING_EDITS_H_

#include <memory>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "kvraid/store/record.h"

namespace rocksdb {
class WriteBatch;
}

namespace kvraid {

// A key, with the id of its column family.
struct FamilyKey {
  uint32_t family = 0;
  std::string_view bytes;
};

struct Edit {
  enum class Kind {
    kPut,
    kMerge,
    kEntity,
    kDelete,
    kSingleDelete,
    kDeleteRange,  // `value` is the end of the range.
    kLogData,
    // The marks of two-phase commit. In the last three `value` is the name of
    // the transaction. Until it is prepared, kNoop stands for kBeginPrepare.
    kNoop,
    kBeginPrepare,
    kEndPrepare,
    kCommit,
    kRollback,
  };

  bool adds_data() const { return kind <= Kind::kEntity; }
  bool has_key() const { return kind < Kind::kLogData; }
  bool is_mark() const { return kind > Kind::kLogData; }

  Kind kind = Kind::kPut;
  uint32_t family = 0;
  std::string_view key;
  std::string_view value;
  std::optional<Location> location;  // Of a put's value, once it is separated.
  bool separates = false;  // The writer has chosen to give it a location.
};

// Refuses a key or a value that is too large.
Status CheckSizes(std::string_view key, std::string_view value);

// The edits point into `batch`. Refuses what a packed database cannot take.
Status ParseBatch(const rocksdb::WriteBatch& batch, std::vector<Edit>* edits);
// The same for a transaction's batch, with its marks.
Status ParseMarkedBatch(const rocksdb::WriteBatch& batch,
                        std::vector<Edit>* edits);
// The same for a batch that the tree has been given. Its values are stored
// values, and each put of a separated one gets its `location`.
Status ParseStoredBatch(const rocksdb::WriteBatch& batch,
                        std::vector<Edit>* edits);

// The bytes that it takes in the WAL or a table, at most.
inline uint64_t MostInTree(const Edit& edit, bool separated) {
  constexpr uint64_t kOverhead = 32;  // With any location.
  return kOverhead + edit.key.size() + (separated ? 0 : edit.value.size());
}

// Whether the tree cannot take the edit as it is.
bool NeedsEncoding(const Edit& edit);

// Makes the tree's batch, with locations in place of separated values. A
// SingleDelete becomes a Delete, since it could uncover a value that has been
// collected. If the edits come from `original`, its WAL termination point is
// kept.
void EncodeBatch(std::span<const Edit> edits,
                 const rocksdb::WriteBatch* original,
                 rocksdb::WriteBatch* encoded);

// The batch that plain RocksDB would have for these edits, whose values are the
// application's, and the size of it.
std::unique_ptr<rocksdb::WriteBatch> MakePlainBatch(std::span<const Edit> edits,
                                                    uint64_t sequence);
uint64_t SizeOfPlainBatch(std::span<const Edit> edits);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_ENCODING_EDITS_H_
