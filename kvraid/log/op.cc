#include "kvraid/log/op.h"

namespace kvraid {
namespace {

struct Fields {
  int numbers;
  int strings;
};

constexpr Fields kFieldsByType[Op::kTypeLimit] = {
    {0, 0},  // Not a type.
    {3, 1},  // kMakeInode
    {1, 1},  // kLink
    {0, 1},  // kUnlink
    {0, 2},  // kRename
    {1, 0},  // kDropInode
    {2, 0},  // kTouch
    {2, 0},  // kTruncate
    {5, 0},  // kOpenGroups
    {2, 1},  // kAppend
    {4, 0},  // kSealRotated
    {2, 0},  // kStored
    {1, 1},  // kRelease
    {4, 0},  // kShare
    {1, 1},  // kCountOfVersion1
    {1, 0},  // kSkipGroups
    {6, 0},  // kStoredRotated
    {3, 0},  // kExtent
    {1, 0},  // kSkipInodes
    {2, 0},  // kMarkLost
    {6, 0},  // kRefer
    {2, 1},  // kReplaceGroups
    {1, 1},  // kCount
    {3, 0},  // kAdopt
    {0, 1},  // kHistory
    {4, 1},  // kSeal
    {6, 1},  // kStoredGroup
    {3, 0},  // kMoveChunk
};

}  // namespace

bool Op::Decode(Decoder& in, Op* op) {
  const auto type = in.Fixed<uint8_t>();
  if (type == 0 || type >= kTypeLimit) return false;
  *op = {static_cast<Type>(type)};
  const Fields fields = kFieldsByType[type];
  for (int i = 0; i < fields.numbers; ++i) op->numbers[i] = in.Varint();
  if (fields.strings > 0) op->text = in.String();
  if (fields.strings > 1) op->second_text = in.String();
  return in.ok();
}

char* Op::EncodeHead(char* out, size_t text_size) const {
  const Fields fields = kFieldsByType[type];
  *out++ = static_cast<char>(type);
  for (int i = 0; i < fields.numbers; ++i) out = StoreVarint(out, numbers[i]);
  return fields.strings > 0 ? StoreVarint(out, text_size) : out;
}

void Op::AppendTo(std::string* out) const {
  char head[kMaxHeadSize];
  out->append(head, EncodeHead(head, text.size()) - head);
  out->append(text);
  if (kFieldsByType[type].strings > 1) PutString(out, second_text);
}

}  // namespace kvraid
