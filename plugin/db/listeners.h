#ifndef KVRAID_PLUGIN_DB_LISTENERS_H_
#define KVRAID_PLUGIN_DB_LISTENERS_H_

#include <rocksdb/listener.h>

#include <functional>
#include <memory>

namespace kvraid {

// Passes every event on to `listener`, but with the database that `outer_of`
// gives for the tree: the tree itself would show it locations.
std::shared_ptr<rocksdb::EventListener> WrapListener(
    std::shared_ptr<rocksdb::EventListener> listener,
    std::function<rocksdb::DB*(rocksdb::DB* tree)> outer_of);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_DB_LISTENERS_H_
