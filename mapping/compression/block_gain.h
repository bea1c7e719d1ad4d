// Estimates how much better values would compress in the tree, where each has
// its neighbours in a block, than in records of their own. FamilyCompressor
// uses that "block gain" to decide which values to leave in the tree.

#ifndef KVRAID_MAPPING_COMPRESSION_BLOCK_GAIN_H_
#define KVRAID_MAPPING_COMPRESSION_BLOCK_GAIN_H_

#include <span>
#include <string>
#include <vector>

#include "mapping/compression/codec.h"

namespace kvraid {

// By default RocksDB ends a block once it has this many tenths of `block_size`.
inline constexpr size_t kTenthsInFullBlock = 9;

struct SampledPut {
  std::string key;
  std::string value;
};

// Returns the values of `puts` sorted by key, if they will probably be
// neighbours in the tree. `puts` are consecutive, in the order of writing. They
// count as neighbours where each writer's keys ascend or descend. For keys in
// random order it returns none.
std::vector<std::string> NeighboursAmong(std::vector<SampledPut> puts);

// Returns the bytes that `values` take if each is compressed alone, or is left
// as it is where compression gains too little.
uint64_t CompressedSize(const Compressor& compressor,
                        std::span<const std::string> values);

// Like CompressedSize(), but first joins the values into blocks of about
// `block_size` bytes.
uint64_t CompressedSizeInBlocks(const Compressor& compressor,
                                std::span<const std::string> values,
                                size_t block_size);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_COMPRESSION_BLOCK_GAIN_H_
