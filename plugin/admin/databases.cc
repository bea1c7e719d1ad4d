#include "plugin/admin/databases.h"

#include <algorithm>

#include "plugin/admin/offline_db.h"

namespace kvraid {
namespace {

Status OpenMapping(Mount& mount, const std::string& directory,
                   std::unique_ptr<OfflineDb>* db) {
  KVRAID_RETURN_IF_ERROR(OfflineDb::OpenForReading(
      mount.array().path() + (directory.empty() ? "" : "/" + directory), db));
  if ((*db)->mapping() != nullptr &&
      (*db)->mapping()->values().store() != nullptr) {
    return Status::OK();
  }
  return Status::InvalidArgument(directory, "is not a packed database");
}

// Returns the address ranges of the records that lie, in whole or in part, in
// those of the store's groups that are `lost`.
std::vector<AddressRange> RangesOf(const ValueStore& store,
                                   std::span<const GroupId> lost) {
  std::vector<AddressRange> ranges;
  // Where the current group's records begin. For a group that continues a large
  // record, that is in an earlier group.
  Address record_start;
  std::optional<Address> previous_split;
  ForEachGroup(store.op_log().CopyCatalog(), store.inode(), {},
               [&](const ValueGroup& value_group) {
                 if (value_group.packed() || !previous_split ||
                     !Continues(*previous_split, value_group.first))
                   record_start = value_group.first;
                 previous_split = value_group.packed()
                                      ? std::nullopt
                                      : std::optional(value_group.first);
                 if (std::ranges::binary_search(lost, value_group.id()))
                   ranges.push_back({record_start, value_group.last().Next()});
                 return true;
               });
  return ranges;
}

}  // namespace

Status ForEachLostKey(
    Mount& mount, const std::string& directory, std::span<const GroupId> lost,
    const std::function<void(const std::string&, std::string_view)>& visit) {
  std::unique_ptr<OfflineDb> db;
  KVRAID_RETURN_IF_ERROR(OpenMapping(mount, directory, &db));
  Mapping& mapping = *db->mapping();
  const std::vector<AddressRange> ranges =
      RangesOf(*mapping.values().store(), lost);
  const auto is_lost = [&ranges](const Location& location) {
    const auto next = std::ranges::upper_bound(ranges, location.address(), {},
                                               &AddressRange::end);
    return next != ranges.end() && location.address() >= next->first;
  };
  for (const auto& family : mapping.tree().families().All()) {
    KVRAID_RETURN_IF_ERROR(mapping.tree().Scan(
        *family, nullptr, nullptr, [&](const Slice& key, const Slice& bytes) {
          const StoredValue stored = StoredValue::Decode(bytes.ToStringView());
          const DictionaryId dictionary = stored.location.dictionary;
          if (!stored.has_location() ||
              !(is_lost(stored.location) ||
                (dictionary && is_lost(Location::Of(dictionary)))))
            return true;
          // The record's own chunk may be intact, though its group is lost.
          RecordRead read{stored.location};
          mapping.values().Read({&read, 1});
          if (!read.status.ok())
            visit(family->handle->GetName(), key.ToStringView());
          return true;
        }));
  }
  return Status::OK();
}

}  // namespace kvraid
