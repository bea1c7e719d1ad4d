// Wraps the application's event listeners. RocksDB gives a listener the
// database that an event came from, which is the tree, and a listener that read
// from the tree would see locations.

#ifndef KVRAID_PLUGIN_DB_LISTENERS_H_
#define KVRAID_PLUGIN_DB_LISTENERS_H_

#include <rocksdb/listener.h>

#include <functional>
#include <memory>

namespace kvraid {

// Returns a listener that passes every event on to `listener`, but with the
// database that `outer_of` returns in place of the tree.
std::shared_ptr<rocksdb::EventListener> WrapListener(
    std::shared_ptr<rocksdb::EventListener> listener,
    std::function<rocksdb::DB*(rocksdb::DB* tree)> outer_of);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_DB_LISTENERS_H_
