#include "bench/ycsb/usage.h"

#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <ctime>
#include <fstream>

#include "devices/open_device.h"

namespace kvraid::ycsb {
namespace {

// Reads the numbers that follow the word `label` in a file, or that begin the
// file if `label` is empty.
template <size_t kCount>
Status ReadNumbers(const std::string& path, std::string_view label,
                   std::array<uint64_t, kCount>* numbers) {
  std::ifstream file(path);
  std::string word;
  while (file && word != label) file >> word;
  for (uint64_t& number : *numbers) file >> number;
  return file ? Status::OK() : Status::IOError(path, "cannot be read");
}

Status ReadDrives(const std::vector<std::string>& devices,
                  std::optional<Traffic>* drives) {
  constexpr uint64_t kSector = 512;
  if (devices.empty()) return Status::OK();
  Traffic sum;
  for (const std::string& device : devices) {
    if (IsDeviceUrl(device)) return Status::OK();
    struct stat info {};
    if (stat(device.c_str(), &info) != 0) return ErrnoStatus(device, errno);
    if (!S_ISBLK(info.st_mode)) return Status::OK();
    // Requests, merges, sectors and time: for reads, and then for writes.
    std::array<uint64_t, 8> fields{};
    KVRAID_RETURN_IF_ERROR(
        ReadNumbers("/sys/dev/block/" + std::to_string(major(info.st_rdev)) +
                        ":" + std::to_string(minor(info.st_rdev)) + "/stat",
                    "", &fields));
    sum.reads += fields[0];
    sum.bytes_read += fields[2] * kSector;
    sum.writes += fields[4];
    sum.bytes_written += fields[6] * kSector;
  }
  *drives = sum;
  return Status::OK();
}

// Leaves zeros where the kernel was built without these counters.
Traffic ReadSystemCalls() {
  Traffic calls;
  std::ifstream file("/proc/self/io");
  std::string label;
  file >> label >> calls.bytes_read >> label >> calls.bytes_written >> label >>
      calls.reads >> label >> calls.writes;
  return calls;
}

}  // namespace

Status ReadUsage(const std::vector<std::string>& devices,
                 const std::string& host_device, Usage* usage) {
  *usage = {.system_calls = ReadSystemCalls()};
  timespec cpu{};
  clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &cpu);
  usage->process_cpu_seconds = cpu.tv_sec + cpu.tv_nsec * 1e-9;

  std::array<uint64_t, 7> ticks{};
  KVRAID_RETURN_IF_ERROR(ReadNumbers("/proc/stat", "cpu", &ticks));
  const auto [user, nice, system, idle, io_wait, irq, soft_irq] = ticks;
  usage->system_cpu_seconds =
      static_cast<double>(user + nice + system + irq + soft_irq) /
      sysconf(_SC_CLK_TCK);

  std::array<uint64_t, 1> kib{};
  KVRAID_RETURN_IF_ERROR(ReadNumbers("/proc/self/status", "VmHWM:", &kib));
  usage->peak_memory = kib[0] * 1024;
  if (!host_device.empty()) {
    KVRAID_RETURN_IF_ERROR(ReadDrives({host_device}, &usage->host));
    if (!usage->host)
      return Status::InvalidArgument(host_device, "is not a block device");
  }
  return ReadDrives(devices, &usage->drives);
}

}  // namespace kvraid::ycsb
