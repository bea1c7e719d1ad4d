// The key-value device on a file or an ordinary drive. Each value is an object
// in extents of blocks, and never moves. The index from keys to objects is in
// memory (ObjectTable), and is kept on the medium as a ring of pages
// (IndexLog). superblock.h has the layout.
//
// Every read is checksummed. After a crash each key has a whole value that it
// was given, or none, and that state is no older than the last flush. After a
// write to the medium fails, nothing is known of what the medium holds, so
// every later change fails too until the device is opened again.
//
// Why a crash is safe:
//
// Objects. A store writes to free blocks, never in place. The blocks of a
// replaced or deleted object are "retired": they become free only once the
// index log says so durably. So a crash can always fall back on the old value.
//
// The index log. A flush appends pages with the entries of the keys that have
// changed, and one sync covers both the pages and the values. A crash may thus
// leave a page without its values, or an append with pages missing. The next
// append begins only when this one is durable, and its pages record that in
// their field `confirmed`. Only pages from the newest page's `confirmed` on are
// in doubt.
//
// The sync area. An append may set aside a run of free blocks for small durable
// stores. Such a store needs no page: it is one durable write, of its value
// with its index entry as a trailer. A durable store is a flush too, so the
// area is used only while no other change awaits an append. It takes one store
// at a time, so the order of its blocks is that of the stores. The next append
// closes the area, and puts those entries into pages.
//
// Recovery. Opening writes nothing. It replays the pages in order. After a page
// it replays the trailers in that page's sync area, unless the next append is
// confirmed. An entry from a trailer or an unconfirmed page counts only if its
// value reads back whole. Otherwise the key stays as it was. Every block that
// no object has is then free.
//
// The first change after opening. What recovery read may be only in a cache,
// left by a killed process. The log may also have entries that recovery
// rejected, and lack those that it took from trailers. So before any block is
// reused, the medium is synced, and the true state of those keys is appended.
//
// Damage. A value or page that was durable and then damaged looks like one that
// a crash tore. So where recovery rejected a key's value, or missed a page, a
// retrieve that finds no value says that it may have been lost: see
// IsSurelyAbsent().

#ifndef KVRAID_DEVICES_BLOCK_BLOCK_DEVICE_H_
#define KVRAID_DEVICES_BLOCK_BLOCK_DEVICE_H_

#include <memory>

#include "devices/block/medium.h"
#include "devices/device.h"

namespace kvraid {

// Returns the limits that a medium of `blocks` blocks would have once
// formatted.
DeviceLimits BlockDeviceLimits(uint64_t blocks);

// Makes the medium an empty device.
Status FormatBlockDevice(Medium& medium);

// Opens the device and recovers its index, writing nothing. Returns NotFound if
// the medium was never formatted.
Status OpenBlockDevice(std::unique_ptr<Medium> medium,
                       std::shared_ptr<Device>* device);

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BLOCK_BLOCK_DEVICE_H_
