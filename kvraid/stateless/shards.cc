#include "kvraid/stateless/shards.h"

namespace kvraid::stateless {

Shards::Shards(const ErasureCode& code, size_t size)
    : code_(code),
      size_(size),
      bytes_(size * code.geometry().width(), '\0'),
      known_(code.geometry().width()) {}

void Shards::Set(int position, std::string_view bytes) {
  bytes.copy(At(position), size_);
  known_[position] = true;
}

std::string_view Shards::Get(int position) const {
  return {bytes_.data() + position * size_, size_};
}

void Shards::Encode() {
  std::vector<char*> shards(known_.size());
  for (int i = 0; i < std::ssize(shards); ++i) shards[i] = At(i);
  code_.Encode(shards, size_);
}

Status Shards::Decode() {
  std::vector<ErasureCode::Shard> known;
  std::vector<ErasureCode::Shard> wanted;
  for (int i = 0; i < std::ssize(known_); ++i) {
    if (known_[i]) {
      known.push_back({i, At(i)});
    } else if (i < code_.geometry().data) {
      wanted.push_back({i, At(i)});
    }
  }
  return code_.Decode(known, wanted, size_);
}

}  // namespace kvraid::stateless
