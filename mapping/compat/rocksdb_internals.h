// The few functions that the mapping needs, and that RocksDB exports but does
// not declare in its installed headers. Each is declared here as a free
// function, bound to the method's mangled name, with `this` as its first
// argument. They are the same in versions 7.8 to 11.8.

#ifndef KVRAID_MAPPING_COMPAT_ROCKSDB_INTERNALS_H_
#define KVRAID_MAPPING_COMPAT_ROCKSDB_INTERNALS_H_

#include <rocksdb/status.h>

#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>

namespace rocksdb {
class Arena;
class ColumnFamilyHandle;
class DB;

class Logger;
class LookupKey;
class Snapshot;
class SstFileManager;

}  // namespace rocksdb

namespace kvraid {

// DBImpl::GetColumnFamilyHandleUnlocked(). Returns a new handle of the column
// family `id`, or null if there is no such family. The public API has no way to
// get a second handle.
std::unique_ptr<rocksdb::ColumnFamilyHandle> NewHandle(
    rocksdb::DB* root,
    uint32_t id) asm("_ZN7rocksdb6DBImpl29GetColumnFamilyHandleUnlockedEj");

// DBImpl::GetSnapshotForWriteConflictBoundary(), by which transactions take
// their snapshots. KVRAID's hooks define it in place of RocksDB's.
const rocksdb::Snapshot*
GetSnapshotForWriteConflictBoundary(rocksdb::DB* root) asm(
    "_ZN7rocksdb6DBImpl35GetSnapshotForWriteConflictBoundaryEv");

// Arena::AllocateAligned(). A memtable must allocate its iterators in the arena
// that RocksDB gives it.
char* AllocateIn(
    rocksdb::Arena* arena, size_t size, size_t huge_page_size = 0,
    rocksdb::Logger* logger =
        nullptr) asm("_ZN7rocksdb5Arena15AllocateAlignedEmmPNS_6LoggerE");

// SstFileManagerImpl::OnDeleteFile() and OnAddFile().
rocksdb::Status
UntrackFile(rocksdb::SstFileManager* manager, const std::string& path) asm(
    "_ZN7rocksdb18SstFileManagerImpl12OnDeleteFileERKNSt7__cxx1112basic_"
    "stringIcSt11char_traitsIcESaIcEEE");
rocksdb::Status
TrackFile(rocksdb::SstFileManager* manager, const std::string& path, uint64_t size) asm(
    "_ZN7rocksdb18SstFileManagerImpl9OnAddFileERKNSt7__cxx1112basic_"
    "stringIcSt11char_traitsIcESaIcEEEm");

// Returns LookupKey::memtable_key(), to which the first member of a LookupKey
// points.
inline const char* MemtableKeyOf(const rocksdb::LookupKey& key) {
  return *reinterpret_cast<const char* const*>(&key);
}

}  // namespace kvraid

#endif  // KVRAID_MAPPING_COMPAT_ROCKSDB_INTERNALS_H_
