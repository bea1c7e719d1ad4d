#include "kvraid/members/label_writer.h"

#include "kvraid/members/member_batch.h"

namespace kvraid {
namespace {

// Overwrites the older copy of the label on each member in use, or with
// `in_sync_only` on those in sync. Devices that have no label yet are written
// first. Otherwise a crash could leave the others naming a member that has
// nothing to be recognised by.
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
  // A crash may have left the newest label on only one device. It is copied to
  // the others before a new generation is built on it. Otherwise repeated
  // crashes could take that device so far ahead that its label would win over
  // work that was done while the device was away.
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
    membership.MarkGenerationDurable(label.generation);
    // If a member was faulted meanwhile, both copies have to be written again.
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
