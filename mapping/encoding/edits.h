// Parses a WriteBatch into edits, one for each entry, and builds batches from
// edits. A write is parsed, its large values are stored as records
// ("separated"), and the LSM tree gets a new batch with their locations.
//
// An edit owns no bytes. It points into the batch that it was parsed from,
// which must outlive it.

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

// One entry of a WriteBatch. The order of the kinds matters, since they are
// compared.
struct Edit {
  enum class Kind {
    kPut,
    kMerge,
    kEntity,
    kDelete,
    kSingleDelete,
    kDeleteRange,  // `value` is the end of the range.
    kLogData,
    // The marks of two-phase commit. In the last three, `value` is the name of
    // the transaction. Until a transaction is prepared, its batch has a kNoop
    // where the kBeginPrepare will be.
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
  // Where a put's value is, once it has been stored as a record.
  std::optional<Location> location;
  // Whether the writer has chosen to store the value as a record.
  bool separates = false;
};

// Returns InvalidArgument for a key over 64 KiB or a value over 1 GiB.
Status CheckSizes(std::string_view key, std::string_view value);

// Appends the entries of an application's `batch` to `edits`. Returns an error
// for what a packed database cannot take, which includes the marks of two-phase
// commit. It leaves out any kNoop.
Status ParseBatch(const rocksdb::WriteBatch& batch, std::vector<Edit>* edits);
// Like ParseBatch(), but for a transaction's batch, whose marks it keeps.
Status ParseMarkedBatch(const rocksdb::WriteBatch& batch,
                        std::vector<Edit>* edits);
// Like ParseMarkedBatch(), but for a batch that the tree has been given. The
// edits' values are stored values, and each put of a separated value gets its
// `location`.
Status ParseStoredBatch(const rocksdb::WriteBatch& batch,
                        std::vector<Edit>* edits);

// Returns the most bytes that `edit` can take in the WAL or in a table.
// `separated` says that a location takes the place of its value.
inline uint64_t MaxBytesInTree(const Edit& edit, bool separated) {
  constexpr uint64_t kOverhead = 32;  // Enough for a location too.
  return kOverhead + edit.key.size() + (separated ? 0 : edit.value.size());
}

// Whether the tree cannot take the edit as it is.
bool NeedsEncoding(const Edit& edit);

// Makes the tree's batch, with locations in place of separated values. A
// SingleDelete becomes a Delete, since it could uncover a value that has been
// collected. `original` is the batch that the edits were parsed from, whose WAL
// termination point is kept, or null.
void EncodeBatch(std::span<const Edit> edits,
                 const rocksdb::WriteBatch* original,
                 rocksdb::WriteBatch* encoded);

// Returns the batch that plain RocksDB would have for `edits`, whose values are
// the application's. Here too a SingleDelete becomes a Delete.
std::unique_ptr<rocksdb::WriteBatch> MakePlainBatch(std::span<const Edit> edits,
                                                    uint64_t sequence);
// Returns the size in bytes of that plain batch, without making it.
uint64_t SizeOfPlainBatch(std::span<const Edit> edits);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_ENCODING_EDITS_H_
