#include "kvraid/repair/history.h"

#include <algorithm>

#include "devices/base/unix_time.h"

namespace kvraid {
namespace {

// These limits are small because every checkpoint of the catalog has all the
// events.
constexpr size_t kEventsKept = 32;
constexpr size_t kLongestEvent = 400;

}  // namespace

bool History::Decode(std::string_view bytes, History* history) {
  Decoder in(bytes);
  *history = {};
  for (size_t count = in.Count(); count > 0; --count) {
    const auto id = in.Fixed<uint64_t>();
    history->errors[id] = {in.Varint(), in.Varint(), in.Varint(), in.Varint()};
  }
  history->events.resize(in.Count());
  for (Event& event : history->events)
    event = {in.Varint(), in.Varint(), std::string(in.String())};
  if (const Scrub scrub{in.Varint(), in.Varint(), in.Varint(), in.Varint()};
      scrub.time != 0)
    history->last_scrub = scrub;
  history->scrub_cursor = in.Varint();
  return in.ok();
}

std::string History::Encode() const {
  std::string bytes;
  const auto put = [&bytes](std::initializer_list<uint64_t> numbers) {
    for (const uint64_t number : numbers) PutVarint(&bytes, number);
  };
  put({errors.size()});
  for (const auto& [id, counts] : errors) {
    PutFixed(&bytes, id);
    put({counts.read, counts.write, counts.checksum, counts.slow});
  }
  put({events.size()});
  for (const Event& event : events) {
    put({event.time, event.count});
    PutString(&bytes, event.text);
  }
  const Scrub scrub = last_scrub.value_or(Scrub());
  put({scrub.time, scrub.repaired_chunks, scrub.lost_groups,
       scrub.unreadable_groups, scrub_cursor});
  return bytes;
}

HistoryKeeper::HistoryKeeper(OpLog& op_log, Membership& membership)
    : op_log_(op_log), membership_(membership) {
  MutexLock lock(mutex_);
  if (!History::Decode(op_log.CopyCatalog().history(), &history_))
    history_ = {};
  saved_ = history_.Encode();
  for (const auto& [id, counts] : history_.errors)
    membership_.AddErrors(id, counts);
}

History HistoryKeeper::Now() {
  MutexLock lock(mutex_);
  Update();
  return history_;
}

void HistoryKeeper::SetScrub(const std::optional<History::Scrub>& ended,
                             GroupId cursor) {
  MutexLock lock(mutex_);
  if (ended) history_.last_scrub = ended;
  history_.scrub_cursor = cursor;
}

void HistoryKeeper::Save() {
  MutexLock lock(mutex_);
  Update();
  std::string bytes = history_.Encode();
  if (bytes == saved_) return;
  MutexLock logging(op_log_.mutex());
  if (op_log_.active() && op_log_.LogIfActive({Op::kHistory, {}, bytes}).ok())
    saved_ = std::move(bytes);
}

void HistoryKeeper::Update() {
  history_.errors.clear();
  for (const MemberReport& member : membership_.Report()) {
    if (member.errors != ErrorCounts())
      history_.errors[member.id] = member.errors;
  }
  std::vector<History::Event>& events = history_.events;
  for (std::string& text : membership_.events().Since(&events_seen_)) {
    text.resize(std::min(text.size(), kLongestEvent));
    // Repeats are merged, so that an event that comes at every open does not
    // push the others out.
    uint64_t count = 1;
    if (const auto same =
            std::ranges::find(events, text, &History::Event::text);
        same != events.end()) {
      count += same->count;
      events.erase(same);
    }
    events.push_back({UnixTime(), count, std::move(text)});
    if (events.size() > kEventsKept) events.erase(events.begin());
  }
}

}  // namespace kvraid
