// The little that the mapping needs of RocksDB and that its installed headers
// do not declare. It is the same in versions 7.8 to 11.8.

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

// DBImpl::GetColumnFamilyHandleUnlocked(). Nothing public yields a second
// handle.
std::unique_ptr<rocksdb::ColumnFamilyHandle> NewHandle(
    rocksdb::DB* root,
    uint32_t id) asm("_ZN7rocksdb6DBImpl29GetColumnFamilyHandleUnlockedEj");

// DBImpl::GetSnapshotForWriteConflictBoundary(), which KVRAID stands in for.
const rocksdb::Snapshot*
GetSnapshotForWriteConflictBoundary(rocksdb::DB* root) asm(
    "_ZN7rocksdb6DBImpl35GetSnapshotForWriteConflictBoundaryEv");

// Arena::AllocateAligned(), where a memtable has to make its iterators.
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

// LookupKey::memtable_key(), which its first member points to.
inline const char* MemtableKeyOf(const rocksdb::LookupKey& key) {
  return *reinterpret_cast<const char* const*>(&key);
}

}  // namespace kvraid

#endif  // KVRAID_MAPPING_COMPAT_ROCKSDB_INTERNALS_H_
