#include "mapping/value_files/listings.h"

#include <algorithm>

#include "devices/base/crc32c.h"

namespace kvraid {
namespace {

std::shared_ptr<const ValueListing> NewListing(const ValueStore& store,
                                               std::vector<ValueGroup> groups) {
  auto listing = std::make_shared<ValueListing>();

  listing->directory = {store.array_id(), std::move(groups)};
  const std::string header = listing->directory.Encode();
  listing->file_size = listing->directory.FileSize(header.size());
  listing->header_crc = Crc32c(header);
  return listing;
}

}  // namespace

Status ValueListings::Find(const std::string& path,
                           std::shared_ptr<const ValueListing>* listing) {
  PathInfo info;
  KVRAID_RETURN_IF_ERROR(volume_.Stat(path, &info));
  MutexLock lock(mutex_);
  if (const auto known = listings_.find(info.inode); known != listings_.end()) {
    *listing = known->second;
    return Status::OK();
  }
  std::unique_ptr<ValueStore> store;
  KVRAID_RETURN_IF_ERROR(OpenStoreOf(volume_, path, &store));
  const bool is_value_file = info.kind == InodeKind::kValueFile;
  *listing = NewListing(
      *store, store->GroupsIn(is_value_file ? info.range : AddressRange()));
  if (is_value_file) listings_[info.inode] = *listing;
  return Status::OK();
}

Status ValueListings::Set(const std::string& path, const ValueStore& store,
                          std::vector<ValueGroup> groups) {
  PathInfo info;
  KVRAID_RETURN_IF_ERROR(volume_.Stat(path, &info));
  MutexLock lock(mutex_);
  listings_[info.inode] = NewListing(store, std::move(groups));
  return Status::OK();
}

void ValueListings::Forget(const std::string& path) {
  PathInfo info;
  if (!volume_.Stat(path, &info).ok()) return;
  MutexLock lock(mutex_);
  listings_.erase(info.inode);
}

void ValueListings::Prune() {
  MutexLock lock(mutex_);
  std::erase_if(listings_, [this](const auto& entry) {
    return !volume_.Open(entry.first);
  });
}

Status ListingReader::Next(std::string* bytes) {
  constexpr size_t kBytesPerRead = 4 << 20;
  bytes->clear();
  const std::span groups(listing_->directory.groups);
  auto& [step, crc] = position_;
  if (step == 0) {
    *bytes = listing_->directory.Encode();
    ++step;
  } else if (step <= groups.size()) {
    const auto rest = groups.subspan(step - 1);
    size_t count = 0;
    for (size_t size = 0; count < rest.size() && size < kBytesPerRead;)
      size += rest[count++].group.shape.size;
    Status status = AppendAsStored(rest.first(count), bytes);
    while (status.IsNotFound()) {
      bytes->clear();
      status = AppendWhatIsLeft(rest.first(count), bytes);
    }
    KVRAID_RETURN_IF_ERROR(status);
    step += count;
  } else if (step == groups.size() + 1) {
    PutFixed(bytes, crc);
    ++step;
  }
  crc = Crc32c(*bytes, crc);
  return Status::OK();
}

Status ListingReader::AppendAsStored(std::span<const ValueGroup> groups,
                                     std::string* bytes) const {
  std::vector<ChunkRead> reads;
  KVRAID_RETURN_IF_ERROR(store_->ReadGroups(groups, &reads));
  for (const ChunkRead& read : reads) {
    KVRAID_RETURN_IF_ERROR(read.status);
    bytes->append(read.bytes.view());
    bytes->append(read.length - read.bytes.size(), '\0');
  }
  return Status::OK();
}

Status ListingReader::AppendWhatIsLeft(std::span<const ValueGroup> groups,
                                       std::string* bytes) const {
  std::vector<ValueGroup> now =
      store_->GroupsIn({groups.front().first, groups.back().last().Next()});
  std::erase_if(
      now, [](const ValueGroup& value_group) { return !value_group.packed(); });
  GroupContents contents;
  KVRAID_RETURN_IF_ERROR(store_->ReadRecords(now, &contents));
  if (!contents.failures.empty()) return contents.failures.front().status;
  const auto address_of = [](const LocatedRecord& located) {
    return located.location.address();
  };
  for (const ValueGroup& value_group : groups) {
    const size_t start = bytes->size();
    // A large record is never moved, so its group is either as it was or gone.
    // A packed group is laid out below.
    const Status status = value_group.packed()
                              ? Status::NotFound()
                              : AppendAsStored({&value_group, 1}, bytes);
    if (!status.ok() && !status.IsNotFound()) return status;
    bytes->resize(start + SizeInValueFile(value_group.group));
    if (!value_group.packed()) continue;
    KVRAID_RETURN_IF_ERROR(value_group.LayOut(
        {std::ranges::lower_bound(contents.records, value_group.first, {},
                                  address_of),
         std::ranges::upper_bound(contents.records, value_group.last(), {},
                                  address_of)},
        std::span(*bytes).subspan(start)));
  }
  return Status::OK();
}

}  // namespace kvraid
