#include "mapping/values/adoption.h"

#include <rocksdb/db.h>
#include <rocksdb/file_system.h>

#include <algorithm>
#include <map>

#include "kvraid/store/repacker.h"

namespace kvraid {
namespace {

Address AddressOf(const LocatedRecord& located) {
  return located.location.address();
}

class Adoption {
 public:
  explicit Adoption(Values& values)
      : files_(*values.files()),
        store_(*values.store()),
        mount_(*values.directory().mount) {}

  // Marks the records that the tree refers to. Call it before Take().
  Status FindLive(const Tree& tree) {
    constexpr uint64_t kKeysPerWord = 4;
    constexpr uint64_t kMostWords = 16 << 20;
    uint64_t keys = 0;
    tree.db().GetAggregatedIntProperty(
        rocksdb::DB::Properties::kEstimateNumKeys, &keys);
    slice_ = live_.Allot(
        std::clamp<uint64_t>(keys / kKeysPerWord, 1 << 12, kMostWords));
    live_.Allocate();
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

  // Writes the live records of `entries`, which are the groups of one value
  // file, into the store.
  Status Take(const std::vector<const ValueFileReader::Entry*>& entries) {
    for (const ValueFileReader::Entry* entry : entries) {
      if (entry->value_group.packed()) {
        KVRAID_RETURN_IF_ERROR(GatherPacked(*entry));
        if (size_ >= Repacker::kMaxBytes / 2) KVRAID_RETURN_IF_ERROR(Write());
      } else if (const auto split = splits_.extract(entry->value_group.first)) {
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
  // Reads a packed group, and gathers those of its records that may be live.
  Status GatherPacked(const ValueFileReader::Entry& entry) {
    std::vector<LocatedRecord> records;
    KVRAID_RETURN_IF_ERROR(
        files_.ReadRecords(entry, &buffers_.emplace_back(), &records));
    for (const LocatedRecord& located : records) {
      if (live_.MayHold(slice_, AddressOf(located)))
        Gather(entry, buffers_.back(), located);
    }
    size_ += buffers_.back().size();
    return Status::OK();
  }

  // Adds a record, whose bytes are in `buffer`, to those for the next Write().
  // Its checksum is changed in place to that for this array.
  void Gather(const ValueFileReader::Entry& entry, const Buffer& buffer,
              const LocatedRecord& located) {
    Record::RebindToArray(
        buffer.data() + (located.bytes.data() - buffer.data()),
        files_.ArrayOf(entry), store_.array_id());

    version_end_ = std::max(version_end_, located.record.version + 1);
    records_.push_back(located);
  }

  // Puts the gathered records into the store, waiting for room if need be.
  Status Write() {
    Status status =
        records_.empty() ? Status::OK() : store_.Adopt(0, version_end_);
    for (uint64_t wanted = 0; status.ok() && !records_.empty();) {
      uint64_t footprint = 0;
      status = TryWrite(&footprint);
      if (status.ok()) break;
      if (status.IsNotFound())
        status = Status::OK();  // The collector moved an old group, so retry.
      if (!status.IsNoSpace()) continue;
      wanted += footprint;
      status = mount_.collector().AwaitRoom(SpacePriority::kCompaction, wanted,
                                            /*may_compact=*/false);
    }
    records_.clear();
    buffers_.clear();
    size_ = 0;
    return status;
  }

  // Makes one attempt at Write(), and sets `footprint` to the bytes that the
  // new groups take on the devices.
  //
  // The store may already have records within this range of addresses: from
  // another file, from an attempt that was cut short, or kept for the WALs.
  // They are all repacked together, since a moved group stands for a whole
  // range of addresses.
  Status TryWrite(uint64_t* footprint) {
    std::vector<ValueGroup> old = store_.GroupsIn(
        {AddressOf(records_.front()), AddressOf(records_.back()).Next()});
    std::vector<Address> splits;
    for (const ValueGroup& value_group : old) {
      if (!value_group.packed()) splits.push_back(value_group.first);
    }
    std::erase_if(old, [](const ValueGroup& value_group) {
      return !value_group.packed();
    });
    GroupContents contents;
    KVRAID_RETURN_IF_ERROR(store_.ReadRecords(old, &contents));
    if (!contents.failures.empty()) return contents.failures.front().status;
    std::vector<LocatedRecord> all;
    std::ranges::set_union(records_, contents.records, std::back_inserter(all),
                           {}, AddressOf, AddressOf);
    std::erase_if(all, [&](const LocatedRecord& located) {
      return std::ranges::binary_search(splits, AddressOf(located));
    });
    // There is nothing to do if the store has every record already.
    if (all.size() == contents.records.size()) return Status::OK();

    Repacker repacker(store_, mount_.array().options());
    auto first = all.begin();
    for (auto located = all.begin(); located != all.end(); ++located) {
      const bool splits_between =
          std::ranges::lower_bound(splits, AddressOf(*first)) !=
          std::ranges::lower_bound(splits, AddressOf(*located));
      const bool too_large = !repacker.CanPack(*located);
      if (splits_between || too_large)
        repacker.Add({std::exchange(first, located), located});
      if (too_large) repacker.AddSplit(*first++);
    }
    repacker.Add({first, all.end()});
    *footprint = repacker.footprint();
    // This may use the compactions' reserve, because the value file that the
    // groups replace is at least as large.
    return repacker.Commit(old, SpacePriority::kCompaction);
  }

  ValueFileReader& files_;
  ValueStore& store_;
  Mount& mount_;
  Marks live_;
  Marks::Slice slice_;
  std::map<Address, Location> splits_;  // The live records that are split.

  std::vector<Buffer> buffers_;
  std::vector<LocatedRecord> records_;  // In order. They point into `buffers_`.
  uint64_t size_ = 0;         // Bytes of the packed groups in `buffers_`.
  uint64_t version_end_ = 0;  // Above the version of every gathered record.
};

}  // namespace

Status AdoptValueFiles(const Tree& tree, Values& values,
                       rocksdb::FileSystem& files) {
  ValueFileReader* reader = values.files();
  if (reader == nullptr) return Status::OK();
  Adoption adoption(values);
  KVRAID_RETURN_IF_ERROR(adoption.FindLive(tree));
  std::vector<std::vector<const ValueFileReader::Entry*>> by_file(
      reader->file_count());
  for (const ValueFileReader::Entry& entry : reader->entries())
    by_file[entry.file].push_back(&entry);
  for (size_t file = 0; file < by_file.size(); ++file) {
    KVRAID_RETURN_IF_ERROR(adoption.Take(by_file[file]));
    KVRAID_RETURN_IF_ERROR(files.DeleteFile(reader->Close(file), {}, nullptr));
  }
  return Status::OK();
}

}  // namespace kvraid
