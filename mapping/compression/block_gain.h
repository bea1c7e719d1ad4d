// Estimates how much better values would compress in the tree, where each has
// its neighbours in a block, than in records of their own.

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

// The values of consecutive `puts` in the order of their keys, if they will
// probably be neighbours in the tree. That is so where each writer's keys
// ascend or descend. For keys in no order it returns none.
std::vector<std::string> NeighboursAmong(std::vector<SampledPut> puts);

// The bytes that `values` take if each is compressed alone, or is left as it is
// where that gains too little.
uint64_t CompressedSize(const Compressor& compressor,
                        std::span<const std::string> values);

// The same, if they are first joined into blocks of about `block_size`.
uint64_t CompressedSizeInBlocks(const Compressor& compressor,
                                std::span<const std::string> values,
                                size_t block_size);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_COMPRESSION_BLOCK_GAIN_H_
