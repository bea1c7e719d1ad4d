#include "kvraid/members/label_writer.h"

#include "kvraid/members/member_batch.h"

namespace kvraid {
namespace {

// Overwrites the older copy on each member in use, or on those in sync alone. A
// new device comes first. Otherwise a crash could leave the others naming a
// member that has nothing to be recognised by.
Status WriteOneCopy(Membership& membership, Label label, bool in_sync_only) {
  std::set<uint64_t> sent;
  for (const bool only_new : {true, false}) {
    MemberBatch batch(membership);
    for (const MemberRecord& record : label.members) {
      // The members may have changed since the label was made.
      int index = 0;
      const std::shared_ptr<Member> member = membership.Find(record.id, &index);
      if (!member || (in_sync_only && record.state != MemberState::kInSync) ||
          (only_new && member->has_label()) || !sent.insert(record.id).second)
        continue;
      label.member_id = record.id;
      batch.Add(index, member,
                {.op = Request::Op::kStore,
                 .key = std::string(kLabelKeys[member->TakeLabelCopy()]),
                 .value = Buffer::CopyOf(label.Encode()),
                 .durable = true});
    }
    KVRAID_RETURN_IF_ERROR(batch.Wait());
  }
  return Status::OK();
}

}  // namespace

Status WriteLabels(Membership& membership, uint32_t epoch, JournalRoot root,
                   bool clean) {
  // The newest label may be on one device alone, left by a crash. It goes to
  // the others before it is built on. Otherwise repeated crashes could take
  // that device so far ahead that its label beats work done while it is away.
  if (membership.TakeDisagreement()) {
    const Label found = membership.label();
    KVRAID_RETURN_IF_ERROR(membership.Health());
    KVRAID_RETURN_IF_ERROR(
        WriteOneCopy(membership, found, /*in_sync_only=*/true));
  }
  for (size_t copies = 0; copies < kLabelKeys.size();) {
    Label label;
    KVRAID_RETURN_IF_ERROR(membership.NextLabel(epoch, root, clean, &label));
    KVRAID_RETURN_IF_ERROR(
        WriteOneCopy(membership, label, /*in_sync_only=*/false));
    membership.Settle(label.generation);
    // It starts again if a member is faulted on the way.
    copies = membership.label_outdated() ? 0 : copies + 1;
  }
  return Status::OK();
}

void EraseLabels(const Membership& membership,
                 const std::shared_ptr<Device>& device) {
  const Deadline deadline = Clock::now() + *membership.options().io_timeout;
  Batch deletes;
  for (const std::string_view key : kLabelKeys)
    deletes.Delete(device, std::string(key));
  Batch flush;
  flush.Flush(device);
  if (deletes.Wait(deadline)) flush.Wait(deadline);
}

}  // namespace kvraid
