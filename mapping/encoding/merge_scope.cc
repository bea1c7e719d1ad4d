#include "mapping/encoding/merge_scope.h"

#include <utility>

namespace kvraid {
namespace {

thread_local MergeScope::Mode merge_mode = MergeScope::Mode::kStored;

}  // namespace

MergeScope::Mode MergeScope::Current() { return merge_mode; }

MergeScope::MergeScope(Mode mode)
    : previous_(std::exchange(merge_mode, mode)) {}

MergeScope::~MergeScope() { merge_mode = previous_; }

}  // namespace kvraid
