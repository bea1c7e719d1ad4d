// A logger that discards everything. As `info_log`, it keeps RocksDB from
// making a LOG file.

#ifndef KVRAID_MAPPING_COMPAT_SILENT_LOGGER_H_
#define KVRAID_MAPPING_COMPAT_SILENT_LOGGER_H_

#include <rocksdb/env.h>

namespace kvraid {

class SilentLogger : public rocksdb::Logger {
 public:
  SilentLogger() : Logger(rocksdb::NUM_INFO_LOG_LEVELS) {}
  using Logger::Logv;
  void Logv(const char* /*format*/, va_list /*arguments*/) override {}
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_COMPAT_SILENT_LOGGER_H_
