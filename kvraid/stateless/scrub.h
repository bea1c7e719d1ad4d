#ifndef KVRAID_KVRAID_STATELESS_SCRUB_H_
#define KVRAID_KVRAID_STATELESS_SCRUB_H_

#include "kvraid/stateless/journal.h"
#include "kvraid/stateless/values.h"

namespace kvraid::stateless {

// Finds every piece that any device has a trace of, and writes those of its
// objects that are damaged or absent. No other operation may be running.
//
// It carries on past what it cannot restore, and describes that in `losses`. An
// error in the result means that it did not get to the end, or that a member
// did not answer for something that could not be restored, unless that is to
// be abandoned.
Status ScrubAll(DeviceSet& devices, Values& values, Journal& journal,
                bool abandon, Status* losses);

// Fails, naming it, if some value may need one of the devices that are away.
// Writes nothing. No other operation may be running.
Status CheckNoneNeedsAbsentDevices(DeviceSet& devices, Values& values);

}  // namespace kvraid::stateless

#endif  // KVRAID_KVRAID_STATELESS_SCRUB_H_
