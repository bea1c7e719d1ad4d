// A sorted, copy-on-write map. Its entries lie in pages, which copies share
// until one of them writes. The catalog is made of these maps, so it can be
// copied quickly under the op log's mutex, and the copy read without that.

#ifndef KVRAID_KVRAID_LOG_COW_MAP_H_
#define KVRAID_KVRAID_LOG_COW_MAP_H_

#include <algorithm>
#include <cstddef>
#include <memory>
#include <utility>
#include <vector>

namespace kvraid {

// Not thread-safe, but different threads may use different copies. A change
// invalidates the iterators and pointers of the changed map, and of no copy.
template <typename Key, typename Value, size_t kPageSize = 1024>
class CowMap {
 public:
  using Entry = std::pair<Key, Value>;

  class Iterator {
   public:
    const Entry& operator*() const { return entries()[index_]; }
    const Entry* operator->() const { return &**this; }
    bool operator==(const Iterator&) const = default;
    Iterator& operator++() {
      if (++index_ == entries().size()) *this = {map_, page_ + 1, 0};
      return *this;
    }
    Iterator& operator--() {
      if (index_ == 0) index_ = map_->pages_[--page_].entries->size();
      --index_;
      return *this;
    }

   private:
    friend class CowMap;
    Iterator(const CowMap* map, size_t page, size_t index)
        : map_(map), page_(page), index_(index) {}
    const std::vector<Entry>& entries() const {
      return *map_->pages_[page_].entries;
    }

    const CowMap* map_;
    size_t page_;
    size_t index_;
  };

  size_t size() const { return size_; }
  bool empty() const { return size_ == 0; }
  Iterator begin() const { return {this, 0, 0}; }
  Iterator end() const { return {this, pages_.size(), 0}; }
  const Entry& back() const { return pages_.back().entries->back(); }

  // Returns the first entry whose key is not less than `key`, or else end().
  template <typename Like>
  Iterator LowerBound(const Like& key) const {
    if (empty()) return end();
    const auto [page, index] = PositionOf(key);
    return index < pages_[page].entries->size() ? Iterator(this, page, index)
                                                : Iterator(this, page + 1, 0);
  }
  // Returns the last entry whose key is not greater than `key`, or else end().
  template <typename Like>
  Iterator Floor(const Like& key) const {
    Iterator found = LowerBound(key);
    if (found != end() && found->first == key) return found;
    return found == begin() ? end() : --found;
  }

  // Each returns null if there is no such key.
  template <typename Like>
  const Value* Find(const Like& key) const {
    const Iterator found = LowerBound(key);
    return found != end() && found->first == key ? &found->second : nullptr;
  }
  // Unshares the page, so that the caller may change the value.
  template <typename Like>
  Value* FindToChange(const Like& key) {
    const Iterator found = LowerBound(key);
    if (found == end() || found->first != key) return nullptr;
    return &Own(found.page_)[found.index_].second;
  }

  // Returns false, and changes nothing, if the key is there already.
  bool Insert(Key key, Value value) {
    if (empty() || (back().first < key && IsFull(pages_.size() - 1))) {
      // Keys mostly come in order, and a new page leaves the earlier ones full.
      pages_.push_back({key, std::make_shared<std::vector<Entry>>()});
    } else if (Find(key) != nullptr) {
      return false;
    } else if (const size_t page = PositionOf(key).first; IsFull(page)) {
      Split(page);
    }
    const auto [page, index] = PositionOf(key);
    if (key < pages_[page].least) pages_[page].least = key;
    std::vector<Entry>& entries = Own(page);
    if (entries.size() == entries.capacity())
      entries.reserve(std::min(kPageSize, entries.size() / 4 * 5 + 4));
    entries.emplace(entries.begin() + index, std::move(key), std::move(value));
    ++size_;
    return true;
  }

  // Returns false if there is no such key.
  template <typename Like>
  bool Erase(const Like& key) {
    const Iterator found = LowerBound(key);
    if (found == end() || found->first != key) return false;
    std::vector<Entry>& entries = Own(found.page_);
    entries.erase(entries.begin() + found.index_);
    --size_;
    if (entries.size() < entries.capacity() / 3 * 2) entries.shrink_to_fit();
    if (entries.empty()) {
      pages_.erase(pages_.begin() + found.page_);
    } else if (found.page_ > 0) {
      JoinIfSmall(found.page_ - 1);
    }
    return true;
  }

 private:
  struct Page {
    // Greater than every key of earlier pages, and not greater than any here.
    Key least;
    std::shared_ptr<std::vector<Entry>> entries;  // Never empty.
  };

  // Returns the page where `key` belongs, and its index in that page.
  template <typename Like>
  std::pair<size_t, size_t> PositionOf(const Like& key) const {
    auto page = pages_.end() - 1;
    if (key < page->least) {
      page = std::partition_point(
                 pages_.begin() + 1, pages_.end(),
                 [&key](const Page& other) { return !(key < other.least); }) -
             1;
    }
    const std::vector<Entry>& entries = *page->entries;
    const auto position =
        entries.empty() || entries.back().first < key
            ? entries.end()
            : std::partition_point(
                  entries.begin(), entries.end(),
                  [&key](const Entry& entry) { return entry.first < key; });
    return {page - pages_.begin(), position - entries.begin()};
  }

  bool IsFull(size_t page) const {
    return pages_[page].entries->size() == kPageSize;
  }

  // Returns a page's entries for writing, after copying them if they are
  // shared.
  std::vector<Entry>& Own(size_t page) {
    auto& entries = pages_[page].entries;
    if (entries.use_count() > 1) {
      entries = std::make_shared<std::vector<Entry>>(*entries);
    } else {
      // Taking and dropping a reference synchronises with the threads that have
      // dropped theirs, which use_count() alone does not.
      std::shared_ptr(entries).reset();
    }
    return *entries;
  }

  void Split(size_t page) {
    std::vector<Entry>& lower = Own(page);
    const auto middle = lower.begin() + kPageSize / 2;
    auto upper = std::make_shared<std::vector<Entry>>(
        std::make_move_iterator(middle), std::make_move_iterator(lower.end()));
    lower.erase(middle, lower.end());
    lower.shrink_to_fit();
    pages_.insert(pages_.begin() + page + 1, {upper->front().first, upper});
  }

  // Joins `page` with the next, if together they fill at most half a page.
  void JoinIfSmall(size_t page) {
    const std::vector<Entry>& next = *pages_[page + 1].entries;
    if (pages_[page].entries->size() + next.size() > kPageSize / 2) return;
    std::vector<Entry>& entries = Own(page);
    entries.reserve(entries.size() + next.size());
    entries.insert(entries.end(), next.begin(), next.end());
    pages_.erase(pages_.begin() + page + 1);
  }

  std::vector<Page> pages_;
  size_t size_ = 0;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_LOG_COW_MAP_H_
