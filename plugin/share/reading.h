// The requests that a guest makes in order to read an array. The holder answers
// them. If there is no holder, the guest answers them itself, from the devices.
// None changes anything that the application can see.
//
// Each has a "path" below the array's root, and one of these operations:
//
//   stat        describes the inode at the path
//   names       lists the names in a directory
//   list        lists a directory with kinds, sizes and times, for `kvraid ls`
//   read        reads bytes of a file at an offset
//   stream      reads the next bytes of a value file
//   values      reads records by their locations
//   properties  gives the kvraid.* properties of the array
//   wals        says where a database has its WALs
//   snapshot    snapshots a directory (see mapping/mount/snapshots.h)
//   cut         divides the values of such a snapshot into value files

#ifndef KVRAID_PLUGIN_SHARE_READING_H_
#define KVRAID_PLUGIN_SHARE_READING_H_

#include <map>

#include "mapping/mount/mount.h"
#include "plugin/share/message.h"

namespace kvraid {

// Whether `operation` is one of those above.
bool IsReading(std::string_view operation);
// Answers a request, for whose operation IsReading() must be true. Throws
// Message::exception if the request is malformed.
Status PerformReading(const std::shared_ptr<Mount>& mount,
                      const Message& request, Message* answer);

// Resolves the path in a `field` of a request. It refuses a path that is not in
// normal form, and first applies to the array any rename or removal of that
// path on the host.
Status ResolveField(const std::shared_ptr<Mount>& mount, const Message& request,
                    const char* field, ResolvedPath* resolved);

// Returns those of the kvraid.* properties that concern the whole array.
std::map<std::string, uint64_t> PropertiesOf(Mount& mount);

// Adds the locations of `reads` to a "values" request.
void PutLocations(std::span<const RecordRead> reads, Message* request);
// Sets the record and status of each of `reads` from the answer to that
// request.
Status TakeValues(const Message& answer, std::span<RecordRead> reads);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_SHARE_READING_H_
