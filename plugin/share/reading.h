#ifndef KVRAID_PLUGIN_SHARE_READING_H_
#define KVRAID_PLUGIN_SHARE_READING_H_

// The requests of a process that reads an array without holding it. The holder
// answers them, or if there is none the process itself, from the devices.

#include <map>

#include "mapping/mount/mount.h"
#include "plugin/share/message.h"

namespace kvraid {

// Whether `operation` is one of these: stat, names, list, read, stream, values,
// properties, wals, snapshot or cut. None changes what the application can see.
bool IsReading(std::string_view operation);
// Throws Message::exception if the request is malformed.
Status PerformReading(const std::shared_ptr<Mount>& mount,
                      const Message& request, Message* answer);

// Checks the path in a `field` of a request, and brings it up to date with the
// host.
Status ResolveField(const std::shared_ptr<Mount>& mount, const Message& request,
                    const char* field, ResolvedPath* resolved);

// Those of the properties kvraid.* that concern the whole array.
std::map<std::string, uint64_t> PropertiesOf(Mount& mount);

// The `request` and the `answer` of the operation "values".
void PutLocations(std::span<const RecordRead> reads, Message* request);
Status TakeValues(const Message& answer, std::span<RecordRead> reads);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_SHARE_READING_H_
