// A value file is how groups of records leave the array, in a checkpoint or a
// backup:
//
//   magic "KVRAIDVF" | version u32 | size of the directory u32 |
//   CRC-32C of the directory u32 | directory | the bytes of each group
//
//   directory: array id u64 | count varint |
//              per group, varints: id, slab, size, width, chunks
//
// A packed group's chunks are each filled with zeros to its width. The records
// are as they were on the array, checksums included.

#ifndef KVRAID_MAPPING_FS_VALUE_FILE_H_
#define KVRAID_MAPPING_FS_VALUE_FILE_H_

#include <span>
#include <string>
#include <vector>

#include "kvraid/groups/group.h"

namespace kvraid {

struct ValueFileDirectory {
  static constexpr size_t kPrefixSize = 20;

  // The size of all that comes before the groups, from the file's prefix.
  static Status HeaderSize(std::string_view prefix, uint64_t* size);
  static Status Decode(std::string_view header, ValueFileDirectory* directory);
  std::string Encode() const;

  uint64_t array_id = 0;
  std::vector<Group> groups;  // In the order of their ids. Epochs are not kept.
};

// The bytes that `group` takes up in a value file.
uint64_t SizeInValueFile(const Group& group);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_FS_VALUE_FILE_H_
