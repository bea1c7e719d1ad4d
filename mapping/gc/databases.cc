#include "mapping/gc/databases.h"

#include <rocksdb/rate_limiter.h>

#include <algorithm>

#include "mapping/directory/database_directory.h"
#include "mapping/directory/hidden_directories.h"

namespace kvraid {
namespace {

// Returns about as many keys as are written from one liveness scan to the next.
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
  known.past_changes += entry_->database->PollActivity().changes + 1;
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
  while (entry_->users > 0) databases_.reference_ended_.Wait(databases_.mutex_);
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
  Reference reference;  // Released after the lock.
  {
    MutexLock lock(mutex_);
    for (Entry& entry : stores_[store].entries) {
      if (entry.values == values && entry.stage == Stage::kOpen)
        reference = ReferenceTo(entry);
    }
  }
  return reference ? reference->database->Persist() : Status::OK();
}

MappingTables::Activity Databases::ActivityOf(InodeId store) {
  MutexLock lock(mutex_);
  const Store& known = stores_[store];
  Activity sum{known.past_changes};
  for (const Entry& entry : known.entries) {
    const Activity activity = entry.database->PollActivity();
    sum = {sum.changes + activity.changes, sum.reads + activity.reads,
           sum.writes + activity.writes};
  }
  return sum;
}

Databases::Reference Databases::ReferenceTo(Entry& entry) {
  ++entry.users;
  return {&entry, [this](Entry* referenced) {
            MutexLock lock(mutex_);
            if (--referenced->users == 0) reference_ended_.SignalAll();
          }};
}

Status Databases::ReferToAll(InodeId store, std::vector<Reference>* references,
                             uint64_t* stage_changes) {
  MutexLock lock(mutex_);
  Store& known = stores_[store];
  *stage_changes = known.stage_changes;
  for (Entry& entry : known.entries) {
    if (entry.stage == Stage::kOpen) {
      references->push_back(ReferenceTo(entry));
    } else if ((entry.stage == Stage::kClosing) == (entry.values != kNoInode)) {
      // A writer that is closing, or a reader that is opening, may see
      // something that its directory lacks. A writer that is still opening is
      // as good as closed, and so is a reader that is closing.
      return Status::Busy("a database is being opened or closed");
    }
  }
  return Status::OK();
}

std::map<std::string, Databases::Directory> Databases::FindDirectories(
    InodeId store) {
  const Catalog catalog = array_.op_log().CopyCatalog();
  std::map<std::string, Directory> directories;
  for (const auto& [path, id] : catalog.names().entries()) {
    const std::string_view name = NameOf(path);
    if (catalog.Find(id)->store != store) continue;
    Directory& directory = directories[std::string(ParentOf(path))];
    if (name == kValuesName) {
      directory.values = id;
    } else if (!IsValueFileName(name)) {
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
    size_t current, std::vector<Reference>* references,
    std::vector<DatabaseInstance::Counter>* counters) {
  bool goes_on = true;
  for (size_t i = 0; i < references->size(); ++i) {
    Reference& reference = (*references)[i];
    if (MutexLock lock(mutex_); !reference || reference->stage == Stage::kOpen)
      continue;
    if (i == current || reference->values != kNoInode) {
      goes_on = false;
    } else {
      (*counters)[i] = nullptr;
      reference.reset();
    }
  }
  return goes_on;
}

// It is enough to count what every reader sees at one moment: see liveness.h.
// The instances are captured before the directories, so a copy that was being
// made is either among an instance's pinned states, or whole in its directory.
Status Databases::Count(InodeId store, bool urgent, LivenessScan& scan) {
  const FairMutex::Lock exclusive(counting_);
  std::vector<Reference> references;
  uint64_t stage_changes = 0;
  if (urgent) {
    KVRAID_RETURN_IF_ERROR(ReferToAll(store, &references, &stage_changes));
    for (const Reference& reference : std::exchange(references, {}))
      reference->database->Flush(scan);
  }
  KVRAID_RETURN_IF_ERROR(ReferToAll(store, &references, &stage_changes));
  std::vector<DatabaseInstance::Counter> counters(references.size());
  DatabaseInstance::Context context;
  for (size_t i = 0; i < references.size(); ++i) {
    KVRAID_RETURN_IF_ERROR(references[i]->database->Capture(&counters[i]));
    // Only writers lend their comparators, since a reader may close during the
    // scan and take its own with it.
    if (references[i]->values != kNoInode)
      references[i]->database->AddComparators(&context.comparators);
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
  const LivenessScan::Condition none_is_closing(scan, [&] {
    return ReleaseClosingReaders(current, &references, &counters);
  });
  const auto count_directory = [&](const std::string& path,
                                   const Directory& directory) {
    return WithContext(
        DescribeDirectory(path),
        directory.status.ok()
            ? CountImage(directory.image, context.comparators, scan)
            : directory.status);
  };
  Status status;
  bool went_by_image = false;
  for (; current < references.size() && status.ok(); ++current) {
    if (!references[current]) continue;
    const InodeId values = references[current]->values;
    const auto own =
        std::ranges::find_if(directories, [values](const auto& entry) {
          return values != kNoInode && entry.second.values == values;
        });
    const bool has_directory = own != directories.end();
    context.name = has_directory ? DescribeDirectory(own->first)
                                 : "a database that is open for reading";
    context.count_directory = [&] {
      went_by_image = true;
      return has_directory ? count_directory(own->first, own->second)
                           : Status::OK();
    };
    status = std::exchange(counters[current], nullptr)(context, scan);
    // A secondary instance may have caught up between its capture and the
    // images, to a state that only its writer's own capture covers in full.
    if (values == kNoInode && went_by_image && status.ok()) {
      DatabaseInstance::Counter again;
      status = references[current]->database->Capture(&again);
      if (status.ok()) status = again(context, scan);
    }
    if (values == kNoInode) {
      const Reference reader = std::move(references[current]);
      MutexLock lock(mutex_);
      // A reader that is closing will read nothing more, so it does not matter
      // if its count was cut short.
      if (reader->stage == Stage::kClosing) status = Status::OK();
    }
    if (has_directory) directories.erase(own);
  }

  // The directories that are left have no open writer. Databases come before
  // copies, so that a copy is blamed only for the space that it alone holds.
  for (const bool copies : {false, true}) {
    for (const auto& [path, directory] : directories) {
      if (!status.ok() || (directory.values == kNoInode) != copies) continue;
      scan.BeginHolder((IsHidden(path) ? ""
                        : copies       ? "the checkpoint "
                                       : "live data in ") +
                       DescribeDirectory(path));
      status = count_directory(path, directory);
    }
  }
  for (const auto& [path, logged] : logs) {
    if (!status.ok()) break;
    scan.BeginHolder("the archived WALs of " + DescribeDirectory(path));
    status = WithContext(DescribeDirectory(path), logged.Count(scan));
  }
  return status.IsAborted() && !none_is_closing.Holds()
             ? Status::Busy("a database is being closed")
             : status;
}

Databases::Reference Databases::ReferToSoleWriter(InodeId store) {
  {
    MutexLock lock(array_.op_log().mutex());
    const Inode* inode = array_.op_log().catalog().Find(store);
    if (inode == nullptr || inode->links != 1) return nullptr;
  }
  MutexLock lock(mutex_);
  std::list<Entry>& entries = stores_[store].entries;
  const bool sole = entries.size() == 1 &&
                    entries.front().stage == Stage::kOpen &&
                    entries.front().values != kNoInode;
  return sole ? ReferenceTo(entries.front()) : nullptr;
}

bool Databases::CanProbe(InodeId store) {
  const Reference reference = ReferToSoleWriter(store);
  return reference && reference->database->CanProbe();
}

void Databases::DropDead(InodeId store, bool all,
                         std::vector<LocatedRecord>* records) {
  const Reference reference = ReferToSoleWriter(store);
  if (!reference || records->empty()) return;
  std::vector<LocatedRecord> left = *records;
  reference->database->DropDead(
      [&](std::string_view key) {
        return all || touched_.MayHold(HashOf(store, key));
      },
      &left);
  // A copy or a reader that came meanwhile may see an earlier state.
  if (ReferToSoleWriter(store)) *records = std::move(left);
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
  // Only one instance is referenced at a time, so that closing a database never
  // waits for another's compaction.
  for (std::pair<InodeId, InodeId> done;;) {
    Reference next;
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
      next = ReferenceTo(*least);
    }
    done = {next->store, next->values};
    next->database->Compact();
  }
}

}  // namespace kvraid
