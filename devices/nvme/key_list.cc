#include "devices/nvme/key_list.h"

#include <sys/ioctl.h>

#include <algorithm>
#include <cstring>
#include <unordered_set>
#include <utility>

#include "devices/base/coding.h"
#include "devices/nvme/protocol.h"

namespace kvraid::nvme {
namespace {

constexpr uint32_t kMaxListSize = 64 << 10;

// Returns the length of the padding after a key of `size` bytes. `rest` begins
// with that padding. It should fill the entry to a multiple of 4 bytes, but
// after an odd size vfio-user-kvssd gives 3 bytes instead of 1, and 1 instead
// of 3. Padding is zero and a key's length is not, so the second byte tells
// which it is.
size_t PaddingAfter(size_t size, std::string_view rest) {
  if (size % 2 == 0) return (sizeof(uint16_t) + size) % 4;
  return rest.size() > 1 && rest[1] != 0 ? 1 : 3;
}

// A page is a u32 count, and then for each key a u16 length, the key and
// padding.
Status ParsePage(std::string_view page, std::vector<std::string>* keys) {
  Decoder in(page);
  for (auto count = in.Fixed<uint32_t>(); count > 0; --count) {
    if (!keys->empty()) in.Bytes(PaddingAfter(keys->back().size(), in.rest()));
    const std::string_view key = in.Bytes(in.Fixed<uint16_t>());
    if (key.empty() || key.size() > kMaxKeySize) {
      return Status::Corruption("list", "the answer is malformed");
    }
    keys->emplace_back(key);
  }
  return Status::OK();
}

// Lists from the last key of `previous`. If that has been deleted, tries ever
// earlier ones: only a page that begins with the key asked for is sure to
// follow on without a gap.
Status ListPageAfter(const Namespace& space,
                     const std::vector<std::string>& previous,
                     std::vector<std::string>* keys) {
  for (size_t at = previous.size() - 1, step = 1;; step *= 2) {
    KVRAID_RETURN_IF_ERROR(ListPage(space, previous[at], keys));
    if (!keys->empty() && keys->front() == previous[at]) return Status::OK();
    if (at == 0) return Status::Busy("list", "too many keys changed meanwhile");
    at -= std::min(at, step);
  }
}

}  // namespace

Status ListPage(const Namespace& space, std::string_view start,
                std::vector<std::string>* keys) {
  keys->clear();
  const Buffer page(std::min(kMaxListSize, space.max_transfer));
  std::memset(page.data(), 0, page.size());
  const auto command = MakeCommand(Opcode::kList, space.id, start, page);
  const int result = space.port->Execute(NVME_IOCTL_IO64_CMD, command);
  if (!start.empty() && IsKeyAbsent(result)) return Status::OK();
  KVRAID_RETURN_IF_ERROR(StatusOf("list", result));
  return ParsePage(page.view(), keys);
}

Status ListKeys(const Namespace& space,
                const std::function<void(std::string_view)>& visit) {
  std::vector<std::string> page;
  KVRAID_RETURN_IF_ERROR(ListPage(space, {}, &page));
  for (const std::string& key : page) visit(key);
  // Every page has room for many keys, so one with a single key is the last.
  while (page.size() > 1) {
    const std::vector<std::string> previous = std::exchange(page, {});
    KVRAID_RETURN_IF_ERROR(ListPageAfter(space, previous, &page));
    const std::unordered_set<std::string_view> visited(previous.begin(),
                                                       previous.end());
    for (const std::string& key : page) {
      if (!visited.contains(key)) visit(key);
    }
  }
  return Status::OK();
}

}  // namespace kvraid::nvme
