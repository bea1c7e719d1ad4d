#include "tests/support/nvme_controller.h"

#include <algorithm>
#include <bit>
#include <cerrno>
#include <utility>

#include "devices/base/coding.h"
#include "devices/batch.h"

namespace kvraid::testing {
namespace {

using enum NvmePersonality;

constexpr uint32_t kPage = 4096;
constexpr uint16_t kKeyLimit = 16;

constexpr int kDoNotRetry = 0x4000;
constexpr int kInvalidOpcode = kDoNotRetry | 0x01;
constexpr int kInvalidField = kDoNotRetry | 0x02;
constexpr int kCapacityExceeded = kDoNotRetry | 0x81;
constexpr int kInvalidValueSize = kDoNotRetry | 0x85;
constexpr int kInvalidKeySize = kDoNotRetry | 0x86;
constexpr int kKeyAbsent = kDoNotRetry | 0x87;

int ResultOf(const Status& status) {
  if (status.ok()) return 0;
  if (status.IsNotFound()) return kKeyAbsent;
  return status.IsNoSpace() ? kCapacityExceeded : -EINTR;
}

uint8_t TransferOrder(const NvmeOptions& options) {
  if (options.personality == kKvmalloc) return 0;
  return std::max<int>(1, std::bit_width((options.max_value_size - 1) / kPage));
}

}  // namespace

NvmeCommand NvmeCommand::Decode(const char* bytes) {
  const auto dword = [bytes](int at) {
    return LoadFixed<uint32_t>(bytes + at);
  };
  // Flags, metadata, dwords 12 and 13, and the reserved field.
  EXPECT_EQ(dword(0) >> 8, 0U);
  for (const int at : {16, 20, 32, 48, 52, 68}) EXPECT_EQ(dword(at), 0U) << at;
  NvmeCommand command;
  command.opcode = bytes[0];
  command.nsid = dword(4);
  command.cdw10 = dword(40);
  command.cdw11 = dword(44);
  command.key = std::string(bytes + 8, 8).append(bytes + 56, 8);
  const size_t key_size = command.cdw11 & 0xff;
  EXPECT_EQ(command.key.find_first_not_of('\0', key_size), std::string::npos);
  command.key.resize(key_size);
  command.data = {std::bit_cast<char*>(LoadFixed<uint64_t>(bytes + 24)),
                  dword(36)};
  // The kernel would have to copy a buffer that is not aligned.
  EXPECT_EQ((dword(24) | dword(36)) % 4, 0U);
  return command;
}

NvmeController::NvmeController(PowerSupply& power, const NvmeOptions& options)
    : power_(power),
      options_(options),
      transfer_order_(TransferOrder(options)),
      flash_(power, {.max_key_size = kKeyLimit,
                     .max_value_size = options.max_value_size,
                     .capacity = options.capacity,
                     .unit_size = kPage,
                     .unit_payload = kPage}) {
  EXPECT_OK(flash_.Open(&contents_));
}

int NvmeController::Execute(const NvmeCommand& command, uint32_t* dword0) {
  *dword0 = 0;
  MutexLock lock(mutex_);
  if (!power_.on()) return -ENODEV;
  if (transfer_order_ > 0 && command.data.size() > kPage << transfer_order_) {
    return kInvalidField;
  }
  if (command.admin) return Identify(command);
  EXPECT_EQ(command.cdw10, command.data.size());
  EXPECT_EQ(command.cdw11 >> 8, 0U);
  if (command.opcode == kFlush) {
    if (!options_.volatile_cache) return kInvalidOpcode;
    return ResultOf(Flush(contents_));
  }
  if (command.key.size() > kKeyLimit ||
      (command.key.empty() && command.opcode != kList)) {
    return Is(kVfioUser) ? kInvalidField : kInvalidKeySize;
  }
  switch (command.opcode) {
    case kStore:
      if (command.data.size() > options_.max_value_size ||
          (command.data.empty() && Is(kStrict))) {
        return kInvalidValueSize;
      }
      return Change(Request::Op::kStore, command);
    case kDelete:
      if (!Is(kVfioUser) && Read(command, dword0) == kKeyAbsent) {
        return kKeyAbsent;
      }
      return Change(Request::Op::kDelete, command);
    case kRetrieve:
    case kExist:
      return Read(command, dword0);
    case kList:
      return List(command);
    default:
      return kInvalidOpcode;
  }
}

void NvmeController::LoseCache(Random& random) {
  MutexLock lock(mutex_);
  listed_.clear();
  flash_.LoseCache(random);
}

int NvmeController::Identify(const NvmeCommand& command) const {
  if (command.opcode != 0x06) return kInvalidOpcode;
  if (command.data.size() != kPage) return kInvalidField;
  std::ranges::fill(command.data, '\0');
  char* answer = command.data.data();
  if (command.cdw10 == 0x01) {
    StoreFixed(answer + 77, transfer_order_);
    // The other bits say what a Flush of all namespaces does.
    answer[525] = options_.volatile_cache ? 7 : 6;
    return 0;
  }
  if (command.nsid != kNamespaceId) return kInvalidField;
  if (command.cdw10 == 0x03) {
    if (!Is(kVfioUser)) {  // A UUID comes first.
      StoreFixed<uint16_t>(answer, 0x1003);
      answer = std::fill_n(answer + 4, 16, '\4');
    }
    StoreFixed<uint16_t>(answer, 0x0104);
    answer[4] = 1;
    return 0;
  }
  if (command.cdw10 != 0x05 || command.cdw11 != 1 << 24) return kInvalidField;
  DescribeNamespace(answer);
  return 0;
}

void NvmeController::DescribeNamespace(char* answer) const {
  StoreFixed<uint64_t>(answer, Is(kKvmalloc) ? UINT64_MAX : options_.capacity);
  StoreFixed<uint64_t>(answer + 16,
                       Is(kKvmalloc) ? 0 : contents_->usage().bytes);
  answer[25] = Is(kKvmalloc) ? 0 : 1;
  answer[29] = Is(kStrict) ? 1 : 0;
  StoreFixed<uint32_t>(answer + 32, Is(kVfioUser) ? 0 : kPage);
  char* format = answer + (Is(kStrict) ? 88 : 72);
  StoreFixed(format, kKeyLimit);
  StoreFixed(format + 4, options_.max_value_size);
  StoreFixed<uint32_t>(format + 8,
                       Is(kVfioUser) ? options_.capacity / kPage : 0);
}

int NvmeController::Change(Request::Op op, const NvmeCommand& command) {
  listed_.clear();
  Batch batch;
  batch.Add(
      contents_,
      {.op = op,
       .key = command.key,
       .value = Buffer::CopyOf({command.data.data(), command.data.size()}),
       .durable = !options_.volatile_cache});
  return ResultOf(batch.Run());
}

int NvmeController::Read(const NvmeCommand& command, uint32_t* dword0) const {
  Batch batch;
  const Command& read = batch.Retrieve(contents_, command.key);
  if (const int result = ResultOf(batch.Run()); result != 0) return result;
  const size_t copied =
      read.result.view().copy(command.data.data(), command.data.size());
  if (Is(kVfioUser)) {
    std::ranges::fill(command.data.subspan(copied), '\xa5');
  } else {
    *dword0 = read.result.size();
  }
  return 0;
}

int NvmeController::List(const NvmeCommand& command) {
  const auto rank = [this](std::string_view key) {
    const std::hash<std::string_view> hash;
    return std::pair(Is(kKvmalloc) ? key.size() : hash(key), key);
  };
  if (listed_.empty()) {
    std::vector<std::string> keys;
    const Status status =
        contents_->List([&](std::string_view key) { keys.emplace_back(key); });
    if (!status.ok()) return ResultOf(status);
    listed_ = std::move(keys);
    std::ranges::sort(listed_, {}, rank);
  }
  auto next = listed_.begin();
  if (!command.key.empty()) {
    next = std::ranges::lower_bound(listed_, rank(command.key), {}, rank);
    const bool absent = next == listed_.end() || *next != command.key;
    if (absent && Is(kStrict)) return kKeyAbsent;
    if (absent && Is(kVfioUser)) next = listed_.begin();
  }

  std::string page(sizeof(uint32_t), '\0');
  uint32_t count = 0;
  for (; next != listed_.end(); ++next, ++count) {
    const size_t bare = sizeof(uint16_t) + next->size();
    const size_t end =
        page.size() + (Is(kVfioUser) ? bare + bare % 4 : DivideUp(bare, 4) * 4);
    if (end > command.data.size()) break;
    PutFixed<uint16_t>(&page, next->size());
    page.append(*next).resize(end);
  }
  StoreFixed(page.data(), count);
  page.copy(command.data.data(), command.data.size());
  return 0;
}

}  // namespace kvraid::testing
