#include "plugin/db/iterator_methods.h"

#include "mapping/read/update_iterator.h"
#include "plugin/db/multi_family_iterator.h"

namespace kvraid {

rocksdb::Iterator* IteratorMethods::NewIterator(const ReadOptions& options,
                                                ColumnFamilyHandle* family) {
  std::vector<rocksdb::Iterator*> iterators;
  const Status status =
      mapping_->reader().NewIterators(options, {family}, &iterators);
  return status.ok() ? iterators[0] : rocksdb::NewErrorIterator(status);
}

Status IteratorMethods::GetUpdatesSince(
    rocksdb::SequenceNumber sequence,
    std::unique_ptr<rocksdb::TransactionLogIterator>* iterator,
    const rocksdb::TransactionLogIterator::ReadOptions& options) {
  KVRAID_RETURN_IF_ERROR(mapping_->owner().Check());
  std::unique_ptr<rocksdb::TransactionLogIterator> log;
  const Status status = db_->GetUpdatesSince(sequence, &log, options);
  if (!log) return status;
  *iterator = NewUpdateIterator(std::move(log), mapping_->values());
  return status.ok() ? (*iterator)->status() : status;
}

#if KVRAID_ROCKSDB_SINCE(9, 2)
std::unique_ptr<rocksdb::Iterator> IteratorMethods::NewCoalescingIterator(
    const ReadOptions& options, const Handles& families) {
  return CoalesceFamilies(
      [&](auto* each) { return NewIterators(options, families, each); },
      families);
}

std::unique_ptr<rocksdb::AttributeGroupIterator>
IteratorMethods::NewAttributeGroupIterator(const ReadOptions& options,
                                           const Handles& families) {
  return GroupFamilies(
      [&](auto* each) { return NewIterators(options, families, each); },
      families);
}
#endif

}  // namespace kvraid
