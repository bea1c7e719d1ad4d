// Staging holds the part of the op log that is not yet durable, in a shared
// mapping of a file on the host. Like the page cache under plain RocksDB, it
// outlives a killed process and an orderly reboot. Writing to it costs no
// system call.
//
// It is never synced, so a power cut leaves any mix of its pages. A frame's
// checksum ties it to its place in the log, and replay stops at the first frame
// that fails. What replay yields is therefore always a prefix of what was
// written. recovery.h says how an open uses it.

#ifndef KVRAID_KVRAID_LOG_STAGING_H_
#define KVRAID_KVRAID_LOG_STAGING_H_

#include <functional>
#include <initializer_list>
#include <memory>
#include <span>
#include <string>

#include "devices/base/status.h"
#include "kvraid/log/op.h"

namespace kvraid {

// The file has a header, and from kRingOffset on a ring of frames. The header
// is
//
//   magic "KVRAIDST" | version u32 | array id u64 | epoch u32 |
//   ring size u64 | the kernel's boot id, a string | zeros |
//   at byte 1024, one more than the LSN that the frames reach u64
//
// and a frame is
//
//   op size u32 | CRC-32C of the op, seeded with the epoch plus the lap u32 |
//   op
//
// The frame at an LSN is at that offset modulo the ring's size, and the
// quotient is its lap. A frame with an op size of 0, and the checksum of the
// word "rewind", ends its lap early.
//
// The caller keeps track of which part of the ring is in use, and lets only one
// thread write at a time.
class Staging {
 public:
  static constexpr size_t kFrameOverhead = 8;
  static constexpr uint64_t kRingOffset = 64 << 10;  // Suits any page size.

  // The log that a file belongs to.
  struct Owner {
    uint64_t array_id = 0;
    uint32_t epoch = 0;
  };
  // How far a replay has got.
  struct Cursor {
    Lsn lsn = 0;
    // Whether it is certain that no op was ever logged beyond `lsn`. That can
    // be known only in the boot that wrote the file.
    bool at_head = false;
  };
  using Visitor = std::function<Status(std::string_view op)>;
  // Fills `bytes` from that offset of the file.
  using Source = std::function<Status(uint64_t offset, std::span<char> bytes)>;

  // Replaces the file with an empty ring of `size` bytes, a multiple of 64 KiB.
  // Its first frame is to be at `head`.
  static Status Create(const std::string& path, Owner owner, uint64_t size,
                       Lsn head, std::unique_ptr<Staging>* staging);

  // Visits the ops in the file from `cursor` on, and advances the cursor. There
  // are none if the file is absent or has another owner. Returns an error if
  // the file cannot be read.
  static Status Replay(const std::string& path, Owner owner, Cursor* cursor,
                       const Visitor& visit);
  // Does what Replay() does, for a file of `file_size` bytes read by `source`.
  static Status Parse(const Source& source, uint64_t file_size, Owner owner,
                      Cursor* cursor, const Visitor& visit);

  Staging(const Staging&) = delete;
  Staging& operator=(const Staging&) = delete;
  ~Staging();

  // Writes a frame at `lsn` with the op that `parts` make up. Returns the op as
  // it lies in the ring.
  std::string_view Write(Lsn lsn,
                         std::initializer_list<std::string_view> parts);
  // Has the kernel make the pages of `size` bytes from `from` ready for
  // writing, which spares the writer a fault for each. Thread-safe.
  void Prepare(Lsn from, uint64_t size) const;
  // Ends the lap with a frame at `lsn`, and returns where the next lap begins.
  // The kernel writes every page that is touched back to the host's drive,
  // twice a minute, so a slow writer should keep to the first few.
  Lsn Rewind(Lsn lsn);
  // Returns the op that this process wrote at `*lsn`, and advances `*lsn` past
  // its frame. The frame that ends a lap gives an empty op.
  std::string_view Next(Lsn* lsn) const;

 private:
  Staging(char* header, uint64_t size, uint32_t epoch)
      : header_(header),
        ring_(header + kRingOffset),
        size_(size),
        epoch_(epoch) {}
  // Records in the header how far the frames reach, for Cursor::at_head.
  void MarkHead(Lsn head);

  char* const header_;
  char* const ring_;  // Mapped twice in a row, so that no frame wraps.
  const uint64_t size_;
  const uint32_t epoch_;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_LOG_STAGING_H_
