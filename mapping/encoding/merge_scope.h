// RocksDB merges a key's operands whenever it reads the key. This lets a thread
// tell the wrapper of the application's merge operator what kind of read it is
// making, since RocksDB passes nothing from the read to the operator.

#ifndef KVRAID_MAPPING_ENCODING_MERGE_SCOPE_H_
#define KVRAID_MAPPING_ENCODING_MERGE_SCOPE_H_

namespace kvraid {

// Sets the mode of the calling thread's merges for as long as it exists. Scopes
// may nest.
class MergeScope {
 public:
  enum class Mode {
    kStored,  // Merge stored values, as the tree needs. The default.
    // Probe, and do not merge. A key with operands reads as kMergedOverLocation
    // if they lie over a location, and as empty otherwise. That lets the
    // collector see the location.
    kProbe,
    kPlain,  // Merge the application's own values, which no tree has held.
  };

  // Returns the mode of the calling thread.
  static Mode Current();

  explicit MergeScope(Mode mode);
  MergeScope(const MergeScope&) = delete;
  MergeScope& operator=(const MergeScope&) = delete;
  ~MergeScope();

 private:
  const Mode previous_;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_ENCODING_MERGE_SCOPE_H_
