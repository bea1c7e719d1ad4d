#include "mapping/gc/databases.h"

#include <rocksdb/rate_limiter.h>

#include <algorithm>

#include "mapping/directory/database_directory.h"
#include "mapping/directory/hidden_directories.h"

namespace kvraid {
namespace {

// About as many as are written from one census to the next.
size_t KeysToRemember(const Array& array) {
  constexpr uint64_t kBytesPerKey = 4 << 10;
  return std::clamp<uint64_t>(array.DataCapacity() / kBytesPerKey, 1 << 12,
                              8 << 20);
}

}  // namespace

Databases::Registration::Registration(Databases& databases,
                                      DatabaseInstance& database, InodeId store,
                                      InodeId values)
    : databases_(databases) {
  MutexLock lock(databases_.mutex_);
  Store& known = databases_.stores_[store];
  entry_ = known.entries.insert(
      values != kNoInode ? known.entries.begin() : known.entries.end(),
      {&database, store, values});
  ++known.stage_changes;
}

Databases::Registration::~Registration() {
  Closing();
  MutexLock lock(databases_.mutex_);
  Store& known = databases_.stores_[entry_->store];
  known.past_changes += entry_->database->activity().changes + 1;
  known.entries.erase(entry_);
  ++known.stage_changes;
}

void Databases::Registration::Opened() {
  MutexLock lock(databases_.mutex_);
  entry_->stage = Stage::kOpen;
  ++databases_.stores_[entry_->store].stage_changes;
}

void Databases::Registration::Closing() {
  MutexLock lock(databases_.mutex_);
  entry_->stage = Stage::kClosing;
  while (entry_->users > 0) databases_.lease_ended_.Wait(databases_.mutex_);
}

Databases::Databases(Array& array, std::function<bool()> discard)
    : array_(array),
      discard_(std::move(discard)),
      touched_(KeysToRemember(array)) {}

bool Databases::HasWriter(InodeId store) {
  MutexLock lock(mutex_);
  const std::list<Entry>& entries = stores_[store].entries;
  return !entries.empty() && entries.front().values != kNoInode;
}

Status Databases::Persist(InodeId store, InodeId values) {
  Lease lease;  // Released after the lock.
  {
    MutexLock lock(mutex_);
    for (Entry& entry : stores_[store].entries) {
      if (entry.values == values && entry.stage == Stage::kOpen)
        lease = LeaseOf(entry);
    }
  }
  return lease ? lease->database->Persist() : Status::OK();
}

Mappings::Activity Databases::ActivityOf(InodeId store) {
  MutexLock lock(mutex_);
  const Store& known = stores_[store];
  Activity sum{known.past_changes};
  for (const Entry& entry : known.entries) {
    const Activity activity = entry.database->activity();
    sum = {sum.changes + activity.changes, sum.reads + activity.reads,
           sum.writes + activity.writes};
  }
  return sum;
}

Databases::Lease Databases::LeaseOf(Entry& entry) {
  ++entry.users;
  return {&entry, [this](Entry* leased) {
            MutexLock lock(mutex_);
            if (--leased->users == 0) lease_ended_.SignalAll();
          }};
}

Status Databases::LeaseAll(InodeId store, std::vector<Lease>* leases,
                           uint64_t* stage_changes) {
  MutexLock lock(mutex_);
  Store& known = stores_[store];
  *stage_changes = known.stage_changes;
  for (Entry& entry : known.entries) {
    if (entry.stage == Stage::kOpen) {
      leases->push_back(LeaseOf(entry));
    } else if ((entry.stage == Stage::kClosing) == (entry.values != kNoInode)) {
      // A writer that is still opening is as good as closed, and so is a reader
      // that is closing. These may see something that their directories lack.
      return Status::Busy("a database is being opened or closed");
    }
  }
  return Status::OK();
}

std::map<std::string, Databases::Directory> Databases::FindDirectories(
    InodeId store) {
  const Catalog catalog = array_.ledger().CopyCatalog();
  std::map<std::string, Directory> directories;
  for (const auto& [path, id] : catalog.names().entries()) {
    const std::string_view name = NameOf(path);
    if (catalog.Find(id)->store != store) continue;
    Directory& directory = directories[std::string(ParentOf(path))];
    if (name == kValuesName) {
      directory.values = id;
    } else if (!IsPartName(name)) {
      directory.status =
          Status::Incomplete("its values are kept as " + std::string(name));
    }
  }
  for (auto& [path, directory] : directories) {
    if (directory.status.ok())
      directory.status =
          DirectoryImage::Take(array_, catalog, path, &directory.image);
    if (directory.values != kNoInode)
      directory.logged_status =
          LoggedValues::Take(array_, catalog, path, &directory.logged);
  }
  return directories;
}

bool Databases::ReleaseClosingReaders(
    size_t current, std::vector<Lease>* leases,
    std::vector<DatabaseInstance::Counter>* counters) {
  bool goes_on = true;
  for (size_t i = 0; i < leases->size(); ++i) {
    Lease& lease = (*leases)[i];
    if (MutexLock lock(mutex_); !lease || lease->stage == Stage::kOpen)
      continue;
    if (i == current || lease->values != kNoInode) {
      goes_on = false;
    } else {
      (*counters)[i] = nullptr;
      lease.reset();
    }
  }
  return goes_on;
}

// A reader can only see what was live when it began, or was written since. So
// it is enough to count what every reader sees at one moment. The instances are
// captured before the directories: a copy that was being made is then either
// among an instance's views, or whole in its directory.
Status Databases::Count(InodeId store, bool urgent, Census& census) {
  const Turns::Turn turn(counting_);
  std::vector<Lease> leases;
  uint64_t stage_changes = 0;
  if (urgent) {
    KVRAID_RETURN_IF_ERROR(LeaseAll(store, &leases, &stage_changes));
    for (const Lease& lease : std::exchange(leases, {}))
      lease->database->Flush(census);
  }
  KVRAID_RETURN_IF_ERROR(LeaseAll(store, &leases, &stage_changes));
  std::vector<DatabaseInstance::Counter> counters(leases.size());
  DatabaseInstance::Context context;
  for (size_t i = 0; i < leases.size(); ++i) {
    KVRAID_RETURN_IF_ERROR(leases[i]->database->Capture(&counters[i]));
    // A reader may close, and take its comparators with it.
    if (leases[i]->values != kNoInode)
      leases[i]->database->AddComparators(&context.comparators);
  }
  std::map<std::string, Directory> directories = FindDirectories(store);
  {
    MutexLock lock(mutex_);
    if (stores_[store].stage_changes != stage_changes)
      return Status::Busy("a database has been opened or closed");
  }

  std::map<std::string, LoggedValues> logs;
  for (auto& [path, directory] : directories) {
    KVRAID_RETURN_IF_ERROR(
        WithContext(DescribeDirectory(path), directory.logged_status));
    if (!directory.logged.empty()) logs[path] = std::move(directory.logged);
  }

  size_t current = 0;
  const Census::Condition none_is_closing(census, [&] {
    return ReleaseClosingReaders(current, &leases, &counters);
  });
  const auto count_directory = [&](const std::string& path,
                                   const Directory& directory) {
    return WithContext(
        DescribeDirectory(path),
        directory.status.ok()
            ? CountImage(directory.image, context.comparators, census)
            : directory.status);
  };
  Status status;
  for (; current < leases.size() && status.ok(); ++current) {
    if (!leases[current]) continue;
    const InodeId values = leases[current]->values;
    const auto own =
        std::ranges::find_if(directories, [values](const auto& entry) {
          return values != kNoInode && entry.second.values == values;
        });
    const bool has_directory = own != directories.end();
    context.name = has_directory ? DescribeDirectory(own->first)
                                 : "a database that is open for reading";
    context.count_directory = [&] {
      return has_directory ? count_directory(own->first, own->second)
                           : Status::OK();
    };
    status = std::exchange(counters[current], nullptr)(context, census);
    if (values == kNoInode) {
      const Lease reader = std::move(leases[current]);
      MutexLock lock(mutex_);
      // It will read nothing more.
      if (reader->stage == Stage::kClosing) status = Status::OK();
    }
    if (has_directory) directories.erase(own);
  }

  for (const bool copies : {false, true}) {
    for (const auto& [path, directory] : directories) {
      if (!status.ok() || (directory.values == kNoInode) != copies) continue;
      census.BeginView((IsHidden(path) ? ""
                        : copies       ? "the checkpoint "
                                       : "live data in ") +
                       DescribeDirectory(path));
      status = count_directory(path, directory);
    }
  }
  for (const auto& [path, logged] : logs) {
    if (!status.ok()) break;
    census.BeginView("the archived WALs of " + DescribeDirectory(path));
    status = WithContext(DescribeDirectory(path), logged.Count(census));
  }
  return status.IsAborted() && !none_is_closing.Holds()
             ? Status::Busy("a database is being closed")
             : status;
}

Databases::Lease Databases::LeaseSoleWriter(InodeId store) {
  {
    MutexLock lock(array_.ledger().mutex());
    const Inode* inode = array_.ledger().catalog().Find(store);
    if (inode == nullptr || inode->links != 1) return nullptr;
  }
  MutexLock lock(mutex_);
  std::list<Entry>& entries = stores_[store].entries;
  const bool sole = entries.size() == 1 &&
                    entries.front().stage == Stage::kOpen &&
                    entries.front().values != kNoInode;
  return sole ? LeaseOf(entries.front()) : nullptr;
}

bool Databases::CanProbe(InodeId store) {
  const Lease lease = LeaseSoleWriter(store);
  return lease && lease->database->CanProbe();
}

void Databases::DropDead(InodeId store, bool all,
                         std::vector<PlacedRecord>* records) {
  const Lease lease = LeaseSoleWriter(store);
  if (!lease || records->empty()) return;
  std::vector<PlacedRecord> left = *records;
  lease->database->DropDead(
      [&](std::string_view key) {
        return all || touched_.MayHold(HashOf(store, key));
      },
      &left);
  // A copy or a reader that came meanwhile may see an earlier state.
  if (LeaseSoleWriter(store)) *records = std::move(left);
}

void Databases::Pace(InodeId store, uint64_t bytes) {
  std::shared_ptr<rocksdb::RateLimiter> limiter;
  {
    MutexLock lock(mutex_);
    const std::list<Entry>& entries = stores_[store].entries;
    if (!entries.empty()) limiter = entries.front().database->limiter();
  }
  while (limiter && bytes > 0) {
    bytes -= limiter->RequestToken(bytes, 0, rocksdb::Env::IO_LOW, nullptr,
                                   rocksdb::RateLimiter::OpType::kWrite);
  }
}

void Databases::Compact() {
  // One lease at a time, so that no database waits for another's compaction to
  // close.
  for (std::pair<InodeId, InodeId> done;;) {
    Lease next;
    {
      MutexLock lock(mutex_);
      Entry* least = nullptr;
      for (auto known = stores_.lower_bound(done.first);
           known != stores_.end() && least == nullptr; ++known) {
        for (Entry& entry : known->second.entries) {
          if (entry.stage == Stage::kOpen && entry.values != kNoInode &&
              std::pair(entry.store, entry.values) > done &&
              (least == nullptr || entry.values < least->values)) {
            least = &entry;
          }
        }
      }
      if (least == nullptr) return;
      next = LeaseOf(*least);
    }
    done = {next->store, next->values};
    next->database->Compact();
  }
}

}  // namespace kvraid
