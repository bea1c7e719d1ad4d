// The staging file is a page of header and then a ring of frames:
//
//   magic "KVRAIDST" | version u32 | array id u64 | epoch u32 |
//   ring size u64 | the kernel's boot id, a string
//
//   op size u32 | CRC-32C of the op, seeded with the epoch plus the lap u32 |
//   op
//
// The frame at an LSN is at that offset modulo the ring's size.

#ifndef KVRAID_KVRAID_LOG_STAGING_H_
#define KVRAID_KVRAID_LOG_STAGING_H_

#include <functional>
#include <initializer_list>
#include <memory>
#include <string>
#include <string_view>

#include "devices/base/status.h"
#include "kvraid/log/op.h"

namespace kvraid {

// The part of the log that is not yet durable, in a shared mapping of a file on
// the host. Like the page cache under plain RocksDB it outlives a killed
// process, and it costs no system call. It is never synced, so it is believed
// only within one boot, and only by the epoch that wrote it.
//
// The caller keeps track of which part of the ring is in use.
class Staging {
 public:
  static constexpr size_t kFrameOverhead = 8;

  // Replaces the file with an empty ring. `size` is a multiple of 64 KiB.
  static Status Create(const std::string& path, uint64_t array_id,
                       uint32_t epoch, uint64_t size,
                       std::unique_ptr<Staging>* staging);
  // Visits the ops that a process left from `*lsn` on, and advances it. There
  // are none unless the file is of this boot, array and epoch.
  static Status Replay(const std::string& path, uint64_t array_id,
                       uint32_t epoch, Lsn* lsn,
                       const std::function<Status(std::string_view)>& visit);

  Staging(const Staging&) = delete;
  Staging& operator=(const Staging&) = delete;
  ~Staging();

  // Writes the op that `parts` make up, and returns it.
  std::string_view Write(Lsn lsn,
                         std::initializer_list<std::string_view> parts);
  // The op that this process wrote at `lsn`.
  std::string_view OpAt(Lsn lsn) const;

 private:
  Staging(char* ring, uint64_t size, uint32_t epoch)
      : ring_(ring), size_(size), epoch_(epoch) {}
  static Status Map(const std::string& path, int fd, uint64_t size,
                    uint32_t epoch, std::unique_ptr<Staging>* staging);
  uint32_t Checksum(Lsn lsn, std::string_view op) const;

  char* const ring_;  // Mapped twice in a row, so that no frame wraps.
  const uint64_t size_;
  const uint32_t epoch_;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_LOG_STAGING_H_
