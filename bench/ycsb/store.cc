#include "bench/ycsb/store.h"

namespace kvraid::ycsb {

Traffic Traffic::operator-(const Traffic& earlier) const {
  return {reads - earlier.reads, writes - earlier.writes,
          deletes - earlier.deletes, bytes_read - earlier.bytes_read,
          bytes_written - earlier.bytes_written};
}

void StoreState::Add(const Device& device) {
  const DeviceCounters counters = device.counters();
  Traffic& sum = commands ? *commands : commands.emplace();
  sum.reads += counters.retrieves;
  sum.writes += counters.stores;
  sum.deletes += counters.deletes;
  sum.bytes_read += counters.bytes_retrieved;
  sum.bytes_written += counters.bytes_stored;
  const DeviceUsage usage = device.usage();
  bytes += usage.bytes;
  objects += usage.objects;
}

}  // namespace kvraid::ycsb
