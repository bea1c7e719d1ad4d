#include "kvraid/groups/group_store.h"

#include "kvraid/groups/gather.h"
#include "kvraid/members/member_batch.h"

namespace kvraid {
namespace {

ChunkRange RangeOf(const ChunkRead& read) {
  return {read.group.key, read.offset, read.length};
}

}  // namespace

Status GroupStore::Write(std::span<const GroupImage> images,
                         bool durable) const {
  MemberBatch batch(membership_);
  for (const GroupImage& image : images) {
    for (int position = 0; position < codec_.geometry().width(); ++position) {
      if (image.chunks[position].empty()) continue;
      batch.Add(image.placement.SlotOf(position),
                {.op = Request::Op::kStore,
                 .key = image.key.ChunkKey(position),
                 .value = image.chunks[position],
                 .durable = durable});
    }
  }
  return batch.Wait();
}

Status GroupStore::Delete(std::span<const Group> groups) const {
  MemberBatch batch(membership_);
  for (const Group& group : groups) {
    for (int position = 0; position < codec_.geometry().width(); ++position) {
      if (!group.placement.Has(position)) continue;
      batch.Add(
          group.placement.SlotOf(position),
          {.op = Request::Op::kDelete, .key = group.key.ChunkKey(position)});
    }
  }
  return batch.Wait();
}

void GroupStore::Read(std::span<ChunkRead> reads) const {
  MemberBatch batch(membership_);
  std::vector<std::pair<std::shared_ptr<Member>, const Command*>> answers(
      reads.size());
  for (size_t i = 0; i < reads.size(); ++i) {
    const ChunkRead& read = reads[i];
    if (read.in_memory) continue;
    const int slot = read.group.placement.SlotOf(read.position);
    auto& [member, answer] = answers[i];
    member = membership_.At(slot);
    if (member && !member->Avoided()) {
      answer = batch.Add(slot, member,
                         RangeOf(read).RequestFor(codec_, read.position));
    }
  }
  batch.WaitBriefly();

  std::vector<ChunkRead*> failed;
  for (size_t i = 0; i < reads.size(); ++i) {
    ChunkRead& read = reads[i];
    if (read.in_memory) continue;
    const auto& [member, answer] = answers[i];
    if (answer != nullptr && answer->done()) {
      std::optional<ChunkHeader> header;
      read.status = RangeOf(read).Accept(codec_, read.position, *answer,
                                         &read.bytes, &header);
      if (read.status.ok()) continue;
      if (answer->status.ok()) member->CountDamage();
      on_damage_(read.group.key.id);
    }
    failed.push_back(&read);
  }
  if (!failed.empty()) Reconstruct(failed);
}

GroupImage GroupStore::Reencode(const GroupRead& read, Positions wanted) const {
  std::vector<std::string_view> data;
  data.reserve(read.data.size());
  for (const Buffer& chunk : read.data) data.push_back(chunk.view());
  GroupImage image =
      codec_.Encode({read.key, read.header->Shape(), read.placement},
                    read.header->owner, data);
  for (int position = 0; position < kMaxWidth; ++position) {
    if (!wanted[position]) image.chunks[position] = {};
  }
  return image;
}

void GroupStore::Reconstruct(std::span<ChunkRead* const> reads) const {
  std::vector<Gathering> gatherings(reads.size());
  for (size_t i = 0; i < reads.size(); ++i) {
    const ChunkRead& read = *reads[i];
    Gathering& gathering = gatherings[i];
    gathering.range = RangeOf(read);
    gathering.placement = read.group.placement;
    gathering.shape = read.group.shape;
    gathering.last_resort.set(read.position);
  }
  Gather(membership_, codec_, gatherings);
  for (size_t i = 0; i < reads.size(); ++i) {
    ChunkRead& read = *reads[i];
    Gathering& gathering = gatherings[i];
    if (gathering.bad.any()) on_damage_(read.group.key.id);
    if (gathering.have[read.position]) {
      read.status = Status::OK();
    } else if (gathering.Enough(codec_.geometry())) {
      read.status = gathering.Decode(
          codec_.code(), Positions().set(read.position), read.length);
    } else {
      read.status = membership_.Health();
      if (read.status.ok()) read.status = gathering.Shortfall(membership_);
    }
    read.bytes = gathering.bytes[read.position];
  }
}

void GroupStore::Read(std::span<GroupRead> reads) const {
  std::vector<Gathering> gatherings;
  gatherings.reserve(reads.size());
  for (const GroupRead& read : reads) {
    gatherings.push_back({.range = {read.key},
                          .placement = read.placement,
                          .shape = read.shape,
                          .last_resort = read.skip,
                          .all = read.all});
  }
  Gather(membership_, codec_, gatherings);
  for (size_t i = 0; i < reads.size(); ++i) {
    GroupRead& read = reads[i];
    Gathering& gathering = gatherings[i];
    read.header = gathering.header;
    read.bad = gathering.bad;
    if (!gathering.Enough(codec_.geometry())) {
      read.status = gathering.Shortfall(membership_);
      read.awaits_members = gathering.AwaitsMembers(membership_);
      read.never_whole = gathering.NeverWhole(membership_);
      continue;
    }
    const GroupShape shape = read.header->Shape();
    read.status = gathering.Decode(
        codec_.code(), Positions((1U << shape.chunks) - 1), shape.width);
    for (int position = 0; read.status.ok() && position < shape.chunks;
         ++position) {
      read.data.push_back(
          gathering.bytes[position].Part(0, read.header->lengths[position]));
    }
  }
}

}  // namespace kvraid
