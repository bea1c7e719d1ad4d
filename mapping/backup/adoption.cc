#include "mapping/backup/adoption.h"

#include <rocksdb/db.h>
#include <rocksdb/file_system.h>

#include <algorithm>
#include <map>

#include "kvraid/store/repacker.h"

namespace kvraid {
namespace {

Address AddressOf(const PlacedRecord& placed) {
  return placed.location.address();
}

class Adoption {
 public:
  explicit Adoption(Values& values)
      : files_(*values.files()),
        store_(*values.store()),
        mount_(*values.place().mount) {}

  Status FindLive(const Tree& tree) {
    constexpr uint64_t kKeysPerWord = 4;
    constexpr uint64_t kMostWords = 16 << 20;
    uint64_t keys = 0;
    tree.db().GetAggregatedIntProperty(
        rocksdb::DB::Properties::kEstimateNumKeys, &keys);
    slice_ = live_.Allot(
        std::clamp<uint64_t>(keys / kKeysPerWord, 1 << 12, kMostWords));
    live_.Clear();
    return tree.ForEachLocation([this](const Location& location) {
      live_.Add(slice_, location.address());
      if (files_.FindSplit(location.address()) != nullptr)
        splits_[location.address()] = location;
      if (const Location dictionary = Location::Of(location.dictionary);
          location.dictionary &&
          files_.FindSplit(dictionary.address()) != nullptr)
        splits_[dictionary.address()] = dictionary;
      return true;
    });
  }

  // `entries` are one file's.
  Status Take(const std::vector<const ValueFiles::Entry*>& entries) {
    for (const ValueFiles::Entry* entry : entries) {
      if (entry->held.packed()) {
        KVRAID_RETURN_IF_ERROR(GatherPacked(*entry));
        if (size_ >= Repacker::kMaxBytes / 2) KVRAID_RETURN_IF_ERROR(Write());
      } else if (const auto split = splits_.extract(entry->held.first)) {
        KVRAID_RETURN_IF_ERROR(Write());
        RecordRead read{split.mapped()};
        KVRAID_RETURN_IF_ERROR(files_.Read(&read));
        Gather(*entry, buffers_.emplace_back(read.bytes),
               {read.location, read.record, read.bytes.view()});
        KVRAID_RETURN_IF_ERROR(Write());
      }
    }
    return Write();
  }

 private:
  Status GatherPacked(const ValueFiles::Entry& entry) {
    std::vector<PlacedRecord> records;
    KVRAID_RETURN_IF_ERROR(
        files_.ReadRecords(entry, &buffers_.emplace_back(), &records));
    for (const PlacedRecord& placed : records) {
      if (live_.MayHold(slice_, AddressOf(placed)))
        Gather(entry, buffers_.back(), placed);
    }
    size_ += buffers_.back().size();
    return Status::OK();
  }

  void Gather(const ValueFiles::Entry& entry, const Buffer& buffer,
              const PlacedRecord& placed) {
    Record::Resign(buffer.data() + (placed.bytes.data() - buffer.data()),
                   files_.ArrayOf(entry), store_.array_id());

    version_end_ = std::max(version_end_, placed.record.version + 1);
    records_.push_back(placed);
  }

  // Puts what has been gathered into the store.
  Status Write() {
    Status status =
        records_.empty() ? Status::OK() : store_.Adopt(0, version_end_);
    for (uint64_t wanted = 0; status.ok() && !records_.empty();) {
      uint64_t footprint = 0;
      status = TryWrite(&footprint);
      if (status.ok()) break;
      if (status.IsNotFound())
        status = Status::OK();  // The collector has moved a neighbour.
      if (!status.IsNoSpace()) continue;
      wanted += footprint;
      status = mount_.collector().AwaitRoom(Claimant::kCompaction, wanted,
                                            /*may_compact=*/false);
    }
    records_.clear();
    buffers_.clear();
    size_ = 0;
    return status;
  }

  // The store may have records among these already: from another file, from an
  // attempt that was cut short, or kept for the WALs. They are all repacked
  // together, since a moved group stands for a whole range of addresses.
  Status TryWrite(uint64_t* footprint) {
    std::vector<HeldGroup> old = store_.GroupsIn(
        {AddressOf(records_.front()), AddressOf(records_.back()).Next()});
    std::vector<Address> splits;
    for (const HeldGroup& held : old) {
      if (!held.packed()) splits.push_back(held.first);
    }
    std::erase_if(old, [](const HeldGroup& held) { return !held.packed(); });
    GroupContents contents;
    KVRAID_RETURN_IF_ERROR(store_.ReadRecords(old, &contents));
    if (!contents.failures.empty()) return contents.failures.front().status;
    std::vector<PlacedRecord> all;
    std::ranges::set_union(records_, contents.records, std::back_inserter(all),
                           {}, AddressOf, AddressOf);
    std::erase_if(all, [&](const PlacedRecord& placed) {
      return std::ranges::binary_search(splits, AddressOf(placed));
    });
    if (all.size() == contents.records.size()) return Status::OK();

    Repacker repacker(store_, mount_.array().options());
    auto first = all.begin();
    for (auto placed = all.begin(); placed != all.end(); ++placed) {
      const bool splits_between =
          std::ranges::lower_bound(splits, AddressOf(*first)) !=
          std::ranges::lower_bound(splits, AddressOf(*placed));
      const bool too_large = !repacker.CanPack(*placed);
      if (splits_between || too_large)
        repacker.Add({std::exchange(first, placed), placed});
      if (too_large) repacker.AddSplit(*first++);
    }
    repacker.Add({first, all.end()});
    *footprint = repacker.footprint();
    // The file that it replaces is at least as large.
    return repacker.Commit(old, Claimant::kCompaction);
  }

  ValueFiles& files_;
  ValueStore& store_;
  Mount& mount_;
  Marks live_;
  Marks::Slice slice_;
  std::map<Address, Location> splits_;  // The live records that are split.

  std::vector<Buffer> buffers_;
  std::vector<PlacedRecord> records_;  // In order. They point into `buffers_`.
  uint64_t size_ = 0;
  uint64_t version_end_ = 0;
};

}  // namespace

Status AdoptValueFiles(const Tree& tree, Values& values,
                       rocksdb::FileSystem& files) {
  ValueFiles* held = values.files();
  if (held == nullptr) return Status::OK();
  Adoption adoption(values);
  KVRAID_RETURN_IF_ERROR(adoption.FindLive(tree));
  std::vector<std::vector<const ValueFiles::Entry*>> by_file(
      held->file_count());
  for (const ValueFiles::Entry& entry : held->entries())
    by_file[entry.file].push_back(&entry);
  for (size_t file = 0; file < by_file.size(); ++file) {
    KVRAID_RETURN_IF_ERROR(adoption.Take(by_file[file]));
    KVRAID_RETURN_IF_ERROR(files.DeleteFile(held->Close(file), {}, nullptr));
  }
  return Status::OK();
}

}  // namespace kvraid
