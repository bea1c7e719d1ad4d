#ifndef KVRAID_KVRAID_STATELESS_VALUES_H_
#define KVRAID_KVRAID_STATELESS_VALUES_H_

#include <array>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "kvraid/stateless/layout.h"
#include "kvraid/stateless/stripe_finder.h"

namespace kvraid::stateless {

struct Update {
  std::string key;
  std::optional<std::string> value;  // Without one, the key is deleted.
  Mechanism mechanism = Mechanism::kHashing;
};

// Whole values, over all the mechanisms: finds out which one a key is stored
// with, moves it to another, and cuts a huge value into pieces. The caller
// holds the locks of the keys.
class Values {
 public:
  Values(DeviceSet& devices, const Config& config);

  size_t max_key_size() const { return max_key_size_; }
  Status CheckKey(std::string_view key) const;
  // Checks an update, and tells the labels what it will leave on the devices.
  // That gives up the devices that are away, so it first makes sure that the
  // update can do without them. `stripes` is as for a Transaction.
  Status Prepare(const Update& update, Mutex& stripes);
  // Fails if the update was committed to devices that have all been lost.
  Status CheckHeld(const Update& update) const;
  // Whether it needs a new stripe that other keys should help to fill.
  bool NeedsCompany(Transaction& transaction, const Update& update);

  Status Read(Transaction& transaction, const std::string& key,
              std::string* value);
  Status ReadPiece(Transaction& transaction, const PieceKey& key, Piece* piece);
  // The updates were prepared, and have different keys.
  Status Stage(Transaction& transaction,
               std::span<const Update* const> updates);

  // Stages every object that protects the piece, or removes a piece that is
  // part of no value. `others` is as for Layout::Restore().
  Status Restore(Transaction& transaction, const PieceKey& key,
                 std::vector<PieceKey>* others);
  StripeFinder& finder() { return finder_; }

 private:
  Layout& LayoutOf(Mechanism mechanism) const {
    return *layouts_[static_cast<int>(mechanism)];
  }
  uint64_t CountParts(const Update& update) const;
  std::vector<Mechanism> MechanismsInUse() const;
  std::optional<Header> PrimaryHeader(Transaction& transaction,
                                      const PieceKey& key) const;
  // Removes what writing the update's pieces will not replace.
  Status ClearWay(Transaction& transaction, const Update& update);

  DeviceSet& devices_;
  const size_t max_key_size_;
  const std::unique_ptr<StripeIndex> clones_;
  StripeFinder finder_;
  const std::array<std::unique_ptr<Layout>, kMechanisms> layouts_;
};

}  // namespace kvraid::stateless

#endif  // KVRAID_KVRAID_STATELESS_VALUES_H_
