// Passes over everything that the devices hold, for Kvmd::Scrub() and
// Kvmd::Rebuild(). With no map of the keys, they list the devices to find the
// segments (see object.h), and hold every key in memory. No other operation may
// run meanwhile.

#ifndef KVRAID_KVRAID_STATELESS_SCRUB_H_
#define KVRAID_KVRAID_STATELESS_SCRUB_H_

#include "kvraid/stateless/journal.h"
#include "kvraid/stateless/values.h"

namespace kvraid::stateless {

// Finds every segment that any device has a trace of, and writes those of its
// objects that are damaged or absent.
//
// It carries on past what it cannot restore, and describes that in `losses`. It
// returns an error if it did not get to the end. Unless `abandon` is set, it
// also does so if something could not be restored and a member did not answer
// for it.
Status ScrubAll(DeviceSet& devices, Values& values, Journal& journal,
                bool abandon, Status* losses);

// Fails, and names the value, if some value may need one of the devices that
// are away: see DeviceSet::Away(). Writes nothing.
Status CheckNoneNeedsAbsentDevices(DeviceSet& devices, Values& values);

}  // namespace kvraid::stateless

#endif  // KVRAID_KVRAID_STATELESS_SCRUB_H_
