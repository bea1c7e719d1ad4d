// The format of a value file, which is how groups of records leave the array in
// a checkpoint or a backup:
//
//   magic "KVRAIDVF" | version u32 | size of the directory u32 |
//   CRC-32C of the directory u32 | directory | the bytes of each group |
//   CRC-32C of all that u32
//
//   directory: array id u64 | count varint | for each group: its first address,
//              as Address::AppendTo() writes it; varints: slab, size, width,
//              chunks; its forwarding, a string
//
// A packed group's chunks are each filled with zeros to its width. The records
// are as they were on the array, checksums included.
//
// The collector goes on while a file is read, so a record that the copy cannot
// reach may be zeros in one reading and not in another. A file that ends in its
// own CRC has the same CRC whatever else it holds, so RocksDB's backups, which
// read it twice, find no difference.
//
// Version 1 has a group's id in place of its address, and no forwarding or CRC.

#ifndef KVRAID_MAPPING_VALUE_FILES_FORMAT_H_
#define KVRAID_MAPPING_VALUE_FILES_FORMAT_H_

#include <span>
#include <string>
#include <vector>

#include "kvraid/store/forwarding.h"

namespace kvraid {

// The header of a value file, which is all that comes before the groups' bytes.
struct ValueFileDirectory {
  // The bytes of the header that come before the directory.
  static constexpr size_t kPrefixSize = 20;

  // Gets the size of the header from `prefix`, the file's first kPrefixSize
  // bytes.
  static Status HeaderSize(std::string_view prefix, uint64_t* size);
  // Decodes a whole header. Returns Corruption if it is damaged.
  static Status Decode(std::string_view header, ValueFileDirectory* directory);
  // Returns the whole header, in the newest version.
  std::string Encode() const;

  // Returns the size of the whole file, given the size of its header.
  uint64_t FileSize(uint64_t header_size) const;

  uint64_t array_id = 0;
  // In the order of their addresses. The file does not keep their ids, or their
  // counts of records and garbage.
  std::vector<ValueGroup> groups;
  // False for a file of version 1.
  bool ends_in_crc = true;
};

// Returns the bytes that `group` takes up in a value file.
uint64_t SizeInValueFile(const Group& group);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_VALUE_FILES_FORMAT_H_
