// Makes system calls on one file fail. The linker sends the device layer's
// calls here, and reads and writes are caught in io_uring too.

#ifndef KVRAID_TESTS_DEVICES_FAULTY_CALLS_H_
#define KVRAID_TESTS_DEVICES_FAULTY_CALLS_H_

#include <climits>
#include <cstdint>
#include <optional>
#include <string>

namespace kvraid::testing {

enum class Call {
  kNone,
  kStat,
  kOpen,
  kFlock,
  kLseek,
  kIoctl,
  kFstat,
  kRead,
  kWrite,
  kFdatasync,
  kFsync,
  kFallocate,
  kProbe,  // The reads of libblkid.
};

struct CallFault {
  std::string path;
  Call call = Call::kNone;
  int error = 0;  // With 0, a read or write moves `at_most` bytes.
  int times = INT_MAX;
  uint32_t at_most = 0;
  std::optional<uint64_t> offset;  // Only reads and writes that start here.
  int sector_size = 0;             // Makes the file pass for such a drive.
  bool buffered = false;           // Makes the file refuse direct I/O.
};

// The fault is in force while this lives. There is one at a time.
class FaultyCalls {
 public:
  explicit FaultyCalls(CallFault fault);
  FaultyCalls(const FaultyCalls&) = delete;
  FaultyCalls& operator=(const FaultyCalls&) = delete;
  ~FaultyCalls();

  // The calls that it has struck, and how many of those were in a ring.
  int hits() const;
  int ring_hits() const;
};

}  // namespace kvraid::testing

#endif  // KVRAID_TESTS_DEVICES_FAULTY_CALLS_H_
