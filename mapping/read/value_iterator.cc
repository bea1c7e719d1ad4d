#include "mapping/read/value_iterator.h"

#include <rocksdb/db.h>

#include <algorithm>
#include <deque>

#include "mapping/callbacks/merge_operator.h"
#include "mapping/compat/rocksdb_version.h"

namespace kvraid {
namespace {

constexpr uint32_t kMaxValuesAhead = 128;
constexpr size_t kMaxBytesAhead = 4 << 20;

// Opens the tree's iterators, with a pin for each that needs one. A tailing
// iterator sees no fixed state, and may live for ever, so it has no pin.
Status OpenEntries(IteratorContext& context,
                   const rocksdb::ReadOptions& options,
                   const std::vector<rocksdb::ColumnFamilyHandle*>& families,
                   std::vector<rocksdb::Iterator*>* entries,
                   std::vector<PinnedStates::Pin>* pins) {
  pins->resize(families.size());
  const rocksdb::ReadOptions own = ForTreeIterator(options);
  return context.pinned_states == nullptr || options.tailing
             ? OpenIterators(context.tree.db(), own, families, entries)
             : context.pinned_states->NewIterators(own, families, entries,
                                                   pins);
}

class ValueIterator : public rocksdb::Iterator {
 public:
  ValueIterator(IteratorContext& context, const rocksdb::ReadOptions& options,
                rocksdb::ColumnFamilyHandle* family, PinnedStates::Pin pin,
                Iterator* entries)
      : context_(context),
        options_(options),
        family_id_(family->GetID()),
        family_(context.tree.families().FindReadable(family_id_)),
        pin_(std::move(pin)),
        entries_(entries) {
    context_.counters.Count(rocksdb::NO_ITERATOR_CREATED);
  }

  ~ValueIterator() override {
    EndScan();
    context_.counters.Count(rocksdb::NO_ITERATOR_DELETED);
    const Counters::OwnIteration own(context_.counters);
    entries_.reset();
  }

  bool Valid() const override {
    return failure_.ok() && (!window_.empty() || entries_->Valid());
  }

  Status status() const override {
    return !failure_.ok() || !window_.empty()
               ? failure_
               : ExplainFailedMerge(entries_->status());
  }

  void SeekToFirst() override {
    SeekBy(/*forward=*/true, [&] { entries_->SeekToFirst(); });
  }
  void SeekToLast() override {
    SeekBy(/*forward=*/false, [&] { entries_->SeekToLast(); });
  }
  void Seek(const Slice& target) override {
    SeekBy(/*forward=*/true, [&] { entries_->Seek(target); });
  }
  void SeekForPrev(const Slice& target) override {
    SeekBy(/*forward=*/false, [&] { entries_->SeekForPrev(target); });
  }
  void Next() override {
    Step(/*forward=*/true);
    CountMove(rocksdb::NUMBER_DB_NEXT, rocksdb::NUMBER_DB_NEXT_FOUND);
  }
  void Prev() override {
    Step(/*forward=*/false);
    CountMove(rocksdb::NUMBER_DB_PREV, rocksdb::NUMBER_DB_PREV_FOUND);
  }

  Slice key() const override {
    if (!window_.empty()) return window_.front().key;
    return key_copied_ ? key_ : entries_->key();
  }

  Slice value() const override {
    const Slice found = ReadValue();
    if (std::exchange(uncounted_, false))
      context_.counters.CountIterated(found.size());
    return found;
  }

  const rocksdb::WideColumns& columns() const override {
    if (window_.empty() && !IsEncoded(entries_->value().ToStringView())) {
      return entries_->columns();
    }
    columns_ = {{rocksdb::kDefaultWideColumnName, value()}};
    return columns_;
  }

  Slice timestamp() const override { return {}; }

#if KVRAID_ROCKSDB_SINCE(9, 8)
  bool PrepareValue() override {
    value();
    return Valid();
  }
#endif

#if KVRAID_ROCKSDB_SINCE(8, 7)
  Status Refresh() override { return Refresh(nullptr); }
  Status Refresh(const rocksdb::Snapshot* snapshot) override {
    options_.snapshot = snapshot;
    return Reopen(/*anew=*/true, [&] { return entries_->Refresh(snapshot); });
  }
#else
  Status Refresh() override {
    return Reopen(options_.snapshot == nullptr,
                  [&] { return entries_->Refresh(); });
  }
#endif

  Status GetProperty(std::string name, std::string* property) override {
    if (name == kPackedIteratorProperty) return Status::OK();
    if (property != nullptr && name == "rocksdb.iterator.is-value-pinned" &&
        Valid() && LooksAhead()) {
      *property = "0";
      return Status::OK();
    }
    if (property != nullptr && name == "rocksdb.iterator.internal-key" &&
        Valid()) {
      *property = key().ToString();
      return Status::OK();
    }
    if (property != nullptr && name == "rocksdb.iterator.is-key-pinned" &&
        Valid() && LooksAhead()) {
      *property = "0";
      return Status::OK();
    }
    return entries_->GetProperty(std::move(name), property);
  }

 private:
  struct Entry {
    std::string key;
    rocksdb::PinnableSlice value;
    Status status;
  };

  // Implements Refresh(). A pin is for one state, so if there is a pin and
  // `anew` is set, this opens a new tree iterator with a new pin. Otherwise it
  // calls `refresh`.
  template <typename Function>
  Status Reopen(bool anew, Function refresh) {
    const Counters::OwnIteration own(context_.counters);
    if (pin_ && family_ && anew) {
      std::vector<Iterator*> entries;
      std::vector<PinnedStates::Pin> pins;
      KVRAID_RETURN_IF_ERROR(OpenEntries(
          context_, options_, {family_->handle.get()}, &entries, &pins));
      entries_.reset(entries[0]);
      pin_ = pins[0];
    } else {
      KVRAID_RETURN_IF_ERROR(refresh());
    }
    Position(/*forward=*/true, [] {});
    return Status::OK();
  }

  // Whether values may be read ahead. That moves `entries_`, which has to stay
  // at the current key for `tailing` and for `pin_data`.
  bool LooksAhead() const { return !options_.tailing && !options_.pin_data; }

  Slice ReadValue() const {
    if (window_.empty()) {
      if (!IsEncoded(entries_->value().ToStringView()))
        return entries_->value();
      if (!LooksAhead()) return ValueInPlace();
      FillWindow();
    }
    if (!window_.front().status.ok()) failure_ = window_.front().status;
    return window_.front().value;
  }

  // Counts a seek or a step in the statistics. The value's bytes are counted
  // later, and only if it is asked for.
  void CountMove(rocksdb::Tickers moves, rocksdb::Tickers finds) {
    const Counters& counters = context_.counters;
    if (!counters.statistics()) return;
    counters.Count(moves);
    uncounted_ = Valid();
    if (!uncounted_) return;
    counters.Count(finds);
    counters.CountIterated(key().size());
  }

  template <typename Function>
  void SeekBy(bool forward, Function seek) {
    Position(forward, seek);
    CountMove(rocksdb::NUMBER_DB_SEEK, rocksdb::NUMBER_DB_SEEK_FOUND);
  }

  template <typename Function>
  void Position(bool forward, Function seek) {
    const Counters::OwnIteration own(context_.counters);
    // Seek before clearing the window, since the target may be the current key.
    seek();
    EndScan();
    window_.clear();
    failure_ = Status::OK();
    forward_ = forward;
    Arrive();
  }

  void Step(bool forward) {
    if (!Valid()) return;
    // To change direction, first bring `entries_` back from beyond the window.
    if (!window_.empty() && forward != forward_) {
      const std::string& current = window_.front().key;
      Position(forward_, [&] {
        forward_ ? entries_->Seek(current) : entries_->SeekForPrev(current);
      });
      if (!Valid()) return;
    }
    forward_ = forward;
    if (window_.empty()) {
      Advance();
    } else {
      ++consumed_;
      window_.pop_front();
    }
    if (window_.empty()) Arrive();
  }

  void Advance() const { forward_ ? entries_->Next() : entries_->Prev(); }

  // Updates the state after a move that leaves this iterator at the same key as
  // `entries_`.
  void Arrive() {
    resolved_ = false;
    if (options_.tailing) CatchUp();
    // The slice that key() returns must stay valid if value() then reads ahead.
    key_copied_ = LooksAhead() && entries_->Valid() &&
                  IsEncoded(entries_->value().ToStringView());
    if (key_copied_) key_ = entries_->key().ToStringView();
  }

  // Adds the length of the scan since the last seek to the moving average.
  void EndScan() {
    if (scanning_) {
      const uint32_t length = consumed_ + (window_.empty() ? 0 : 1);
      const uint32_t usual = context_.usual_scan;
      // Move halfway, rounding towards `length` so that it is reached in the
      // end.
      context_.usual_scan = (usual + length + (length > usual ? 1 : 0)) / 2;
    }
    scanning_ = false;
    consumed_ = 0;
  }

  // Copies entries into the window, leaving `entries_` after them, and reads
  // their values. The first window after a seek is as long as the usual scan,
  // and later ones grow with this scan.
  void FillWindow() const {
    const uint32_t wanted = std::clamp<uint32_t>(
        std::exchange(scanning_, true) ? std::max(4U, consumed_ / 2)
                                       : context_.usual_scan.load(),
        1, kMaxValuesAhead);
    std::vector<Lookup> lookups;
    for (size_t bytes = 0; entries_->Valid() && window_.size() < wanted &&
                           bytes < kMaxBytesAhead && !AtEntity();
         Advance()) {
      Entry& entry = window_.emplace_back();
      entry.key = entries_->key().ToStringView();
      entry.value.PinSelf(entries_->value());
      lookups.push_back({{family_id_, entry.key}, &entry.value, &entry.status});
      bytes += entry.key.size() + entry.value.size() +
               StoredValue::Decode(entry.value.ToStringView()).location.size;
    }
    context_.values.Resolve(options_, lookups, /*briefly=*/true);
  }

  FamilyKey CurrentKey() const {
    return {family_id_, entries_->key().ToStringView()};
  }

  // Whether `entries_` stands at a wide-column entity, which ends the window
  // since that holds only plain values. Always false for the first entry.
  bool AtEntity() const {
    if (window_.empty()) return false;
    const rocksdb::WideColumns& columns = entries_->columns();
    return columns.size() != 1 || !columns[0].name().empty();
  }

  // Returns the value at `entries_` without reading ahead. It reads the value
  // only once at each position.
  Slice ValueInPlace() const {
    if (std::exchange(resolved_, true)) return kept_.back();
    if (!options_.pin_data) kept_.clear();
    rocksdb::PinnableSlice& value = kept_.emplace_back();
    const Lookup lookup{CurrentKey(), &value, &failure_};
    value.PinSelf(entries_->value());
    context_.values.Resolve(options_, {&lookup, 1});
    return value;
  }

  // Reads a tailing iterator's value as soon as it arrives at a key, since it
  // has no pin. If the record has been collected, the key has changed since the
  // tree's iterator saw it. So this gets the latest value, or skips the key if
  // it has been deleted.
  void CatchUp() {
    for (; entries_->Valid() && IsEncoded(entries_->value().ToStringView());
         Advance(), resolved_ = false) {
      ValueInPlace();
      if (!IsMissingValue(failure_) || !family_) return;
      const Lookup lookup{CurrentKey(), &kept_.back(), &failure_};
      ReadAgainWhileMissing({&lookup, 1}, [&] {
        failure_ = context_.tree.db().Get({}, family_->handle.get(),
                                          entries_->key(), lookup.value);
        context_.values.Resolve(options_, {&lookup, 1});
      });
      if (!failure_.IsNotFound()) return;
      failure_ = Status::OK();
    }
  }

  IteratorContext& context_;
  rocksdb::ReadOptions options_;
  const uint32_t family_id_;
  // Has a handle of its own, since the application may destroy its handle
  // before the iterator. Null if the iterator was made while the tree was
  // opening.
  const std::shared_ptr<const Family> family_;
  PinnedStates::Pin pin_;
  std::unique_ptr<Iterator> entries_;  // The tree's iterator.
  bool forward_ = true;

  // The entries that have been read ahead. If there are any, this iterator
  // stands at the first, and `entries_` stands after the last.
  mutable std::deque<Entry> window_;
  std::string key_;  // A copy of the current key, if `key_copied_`.
  bool key_copied_ = false;
  mutable bool scanning_ = false;  // Values have been read since the seek.
  uint32_t consumed_ = 0;  // Entries taken from the window since the seek.

  // The values that ValueInPlace() has read: the current one last, and with
  // `pin_data` all earlier ones too.
  mutable std::deque<rocksdb::PinnableSlice> kept_;
  mutable bool resolved_ = false;  // Whether `kept_` has the current value.

  mutable rocksdb::WideColumns columns_;
  mutable Status failure_;
  // Whether the statistics have yet to count the current value's bytes.
  mutable bool uncounted_ = false;
};

}  // namespace

Status NewValueIterators(
    IteratorContext& context, const rocksdb::ReadOptions& options,
    const std::vector<rocksdb::ColumnFamilyHandle*>& families,
    std::vector<rocksdb::Iterator*>* iterators) {
  std::vector<PinnedStates::Pin> pins;
  KVRAID_RETURN_IF_ERROR(
      OpenEntries(context, options, families, iterators, &pins));
  for (size_t i = 0; i < families.size(); ++i)
    (*iterators)[i] = new ValueIterator(context, options, families[i],
                                        std::move(pins[i]), (*iterators)[i]);
  return Status::OK();
}

}  // namespace kvraid
