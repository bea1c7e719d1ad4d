#include "kvraid/groups/gather.h"

#include <algorithm>
#include <cstring>
#include <vector>

namespace kvraid {
namespace {

// Returns how many chunks must be read to decode the group. Empty data chunks
// are known without being read.
int ChunksNeeded(const Gathering& gathering, const Geometry& geometry) {
  return gathering.shape ? gathering.shape->chunks : geometry.data;
}

// Returns the positions of the group's stored chunks. If its shape is unknown,
// these are the ones that every group has: the first data chunk, and the
// parity.
std::vector<int> StoredPositions(const Gathering& gathering,
                                 const Geometry& geometry) {
  const GroupShape shape = gathering.shape.value_or(GroupShape{.chunks = 1});
  std::vector<int> positions;
  for (int position = 0; position < geometry.width(); ++position) {
    if (shape.Has(position, geometry)) positions.push_back(position);
  }
  return positions;
}

// Whether the group could be decoded if the chunks at the positions for which
// `is_to_come` is true were added to those that have been read.
template <typename Predicate>
bool WouldBeEnough(const Gathering& gathering, const Geometry& geometry,
                   Predicate is_to_come) {
  const std::vector<int> positions = StoredPositions(gathering, geometry);
  return std::ranges::count_if(positions, [&](int position) {
           return gathering.have[position] || is_to_come(position);
         }) >= std::ssize(positions) - geometry.parity;
}

// Returns `bytes`, extended with zeros to at least `size`.
Buffer Padded(const Buffer& bytes, size_t size) {
  if (bytes.size() >= size) return bytes;
  Buffer padded(size);
  const size_t copied = bytes.view().copy(padded.data(), size);
  std::memset(padded.data() + copied, 0, size - copied);
  return padded;
}

class Gatherer {
 public:
  Gatherer(Membership& membership, const GroupCodec& codec,
           std::span<Gathering> gatherings)
      : membership_(membership),
        codec_(codec),
        gatherings_(gatherings),
        asked_(gatherings.size()),
        batch_(membership) {}

  void Run() {
    const bool thorough = std::ranges::any_of(gatherings_, &Gathering::all);
    Ask(/*everyone=*/false);
    if (thorough) {
      // A failure of the array shows as missing chunks.
      batch_.Wait().PermitUncheckedError();
    } else {
      batch_.WaitBriefly();
    }
    if (Collect()) return;
    Ask(/*everyone=*/true);
    batch_.Wait([this] { return Collect(); }).PermitUncheckedError();
    Collect();
  }

 private:
  // A read of one chunk that has been issued.
  struct Question {
    Gathering* gathering;
    int position;
    std::shared_ptr<Member> member;
    const Command* answer;
  };

  // Issues reads. With `everyone`, they are for all the remaining chunks of
  // each group that is still short. Without, they are for the fewest chunks
  // that will do, from members that are not late, unless the shape is unknown
  // or `all` is set.
  void Ask(bool everyone) {
    const Geometry& geometry = codec_.geometry();
    for (size_t i = 0; i < gatherings_.size(); ++i) {
      Gathering& gathering = gatherings_[i];
      if (everyone && gathering.Enough(geometry)) continue;
      const bool choosy = !everyone && !gathering.all && gathering.shape;
      int wanted = ChunksNeeded(gathering, geometry);
      for (int position = 0; position < geometry.width(); ++position) {
        if (asked_[i][position] ||
            (gathering.shape && !gathering.shape->Has(position, geometry)) ||
            (choosy && (wanted == 0 || gathering.last_resort[position]))) {
          continue;
        }
        const int slot = gathering.placement.SlotOf(position);
        const std::shared_ptr<Member> member = membership_.At(slot);
        if (!member || (choosy && member->Avoided())) continue;
        asked_[i].set(position);
        --wanted;
        open_.push_back(
            {&gathering, position, member,
             batch_.Add(slot, member,
                        gathering.range.RequestFor(codec_, position))});
      }
    }
  }

  // Processes the answers so far. Returns true if every group has enough
  // chunks.
  bool Collect() {
    std::erase_if(open_, [this](const Question& question) {
      if (!question.answer->done()) return false;
      Gathering& gathering = *question.gathering;
      const Status status = gathering.range.Accept(
          codec_, question.position, *question.answer,
          &gathering.bytes[question.position], &gathering.header);
      (status.ok() ? gathering.have : gathering.bad).set(question.position);
      gathering.errors[question.position] = status;
      if (status.IsNotSupported()) gathering.refusal = status;
      if (!status.ok() && question.answer->status.ok()) {
        question.member->CountDamage();
      }
      if (gathering.header) gathering.shape = gathering.header->Shape();
      return true;
    });
    return std::ranges::all_of(gatherings_, [this](const Gathering& gathering) {
      return gathering.Enough(codec_.geometry());
    });
  }

  Membership& membership_;
  const GroupCodec& codec_;
  const std::span<Gathering> gatherings_;
  std::vector<Positions> asked_;  // For each gathering.
  MemberBatch batch_;
  std::vector<Question> open_;  // Those that Collect() has yet to process.
};

}  // namespace

Request ChunkRange::RequestFor(const GroupCodec& codec, int position) const {
  Request request{.op = Request::Op::kRetrieve, .key = key.ChunkKey(position)};
  if (codec.limits().ranged_reads && length != Request::kWhole) {
    request.offset = codec.header_size() + offset;
    request.length = length;
  }
  return request;
}

Status ChunkRange::Accept(const GroupCodec& codec, int position,
                          const Command& answer, Buffer* bytes,
                          std::optional<ChunkHeader>* header) const {
  KVRAID_RETURN_IF_ERROR(answer.status);
  if (answer.length != Request::kWhole) {  // The device has checked it.
    *bytes = answer.result;
    return Status::OK();
  }
  ChunkHeader parsed;
  KVRAID_RETURN_IF_ERROR(
      codec.Parse(key, position, answer.result.view(), &parsed));
  *header = parsed;
  *bytes = answer.result.Part(codec.header_size() + offset, length);
  return Status::OK();
}

bool Gathering::Enough(const Geometry& geometry) const {
  return static_cast<int>(have.count()) >= ChunksNeeded(*this, geometry);
}

Status Gathering::Shortfall(const Membership& membership) const {
  KVRAID_RETURN_IF_ERROR(refusal);
  const Geometry& geometry = membership.geometry();
  const std::vector<MemberReport> members = membership.Report();
  const std::vector<int> positions = StoredPositions(*this, geometry);
  std::string causes = "it has " + std::to_string(have.count()) + " of the " +
                       std::to_string(positions.size() - geometry.parity) +
                       " chunks that it needs";
  for (const int position : positions) {
    if (have[position]) continue;
    const int slot = placement.SlotOf(position);
    const Status& error = errors[position];
    causes += "; " + (!bad[position] ? members[slot].problem
                      : IsSurelyAbsent(error)
                          ? members[slot].path + ": lacks its chunk"
                          : members[slot].path + ": " + MessageOf(error));
  }
  const std::string group =
      (range.key.slab == Slab::kJournal ? "journal group " : "group ") +
      std::to_string(range.key.id);
  const bool passing = WouldBeEnough(*this, geometry, [this](int position) {
    return !errors[position].IsNotFound() && !errors[position].IsCorruption();
  });
  return passing ? Status::IOError(
                       group + " cannot be read until devices are back", causes)
                 : Status::Corruption(group + " is beyond repair", causes);
}

bool Gathering::AwaitsMembers(const Membership& membership) const {
  return WouldBeEnough(*this, membership.geometry(), [&](int position) {
    return !membership.At(placement.SlotOf(position));
  });
}

bool Gathering::NeverWhole(const Membership& membership) const {
  const std::vector<MemberReport> members = membership.Report();
  return std::ranges::any_of(
      StoredPositions(*this, membership.geometry()), [&](int position) {
        return IsSurelyAbsent(errors[position]) &&
               members[placement.SlotOf(position)].whole();
      });
}

Status Gathering::Decode(const ErasureCode& code, Positions wanted,
                         size_t size) {
  const Geometry& geometry = code.geometry();
  if ((wanted & ~have).none()) return Status::OK();

  std::array<Buffer, kMaxWidth> padded;
  std::vector<ErasureCode::Shard> known;
  std::vector<ErasureCode::Shard> missing;
  for (int position = 0; position < geometry.width(); ++position) {
    if (have[position] || !shape->Has(position, geometry)) {
      padded[position] = Padded(bytes[position], size);
      known.push_back({position, padded[position].data()});
    } else if (wanted[position]) {
      bytes[position] = Buffer(size);
      missing.push_back({position, bytes[position].data()});
    }
  }
  return code.Decode(known, missing, size);
}

void Gather(Membership& membership, const GroupCodec& codec,
            std::span<Gathering> gatherings) {
  Gatherer(membership, codec, gatherings).Run();
}

}  // namespace kvraid
