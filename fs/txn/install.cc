#include "fs/txn/install.h"

#include "fs/engine/store/lost_keys.h"
#include "fs/posix/inode_table.h"
#include "fs/txn/overlay.h"

namespace fosterfs::txn {
namespace {

// Each takes two keys. Few enough that a batch never needs many leaves at once.
constexpr size_t kSwapsPerBatch = 24;
static_assert(2 * kSwapsPerBatch + 1 <= Batch::kMaxKeys);

class Swapper {
 public:
  Swapper(Store& store, TxnId id, Overlay::Showing goal, Urgency urgency)
      : store_(store), id_(id), result_(store, id, goal), urgency_(urgency) {
    batch_.emplace(urgency_);
  }

  Batch& batch() { return *batch_; }

  void swap(KeyView key, const Staged& staged) {
    if (batch_->keys().size() >= 2 * kSwapsPerBatch) flush();
    std::optional<Bytes> current = store_.get(key);
    std::optional<Bytes> wanted = result_.apply(key, staged, current);
    if (wanted && key.size() + wanted->size() > kMaxEntrySize) fail(kDamaged, "malformed change");
    wanted ? batch_->put(Key(key), std::move(*wanted)) : batch_->erase(Key(key));

    Staged reverse = Staged::of(current);
    if (staged.form == Staged::Form::kPatch) {
      Patch patch = staged.patch();
      posix::Extent extent = extent_from(current);
      patch.exchange(extent);
      reverse = Staged::of(patch);
      batch_->move_pointers();
    }
    reverse.installed = !staged.installed;
    Key place = staged_key(id_, key);
    Bytes value = reverse.encode();
    if (place.size() + value.size() > kMaxEntrySize) fail(kDamaged, "a record is too large");
    batch_->put(std::move(place), std::move(value));
  }

  void flush() {
    store_.admit(urgency_);
    posix::heed_interrupt();
    store_.commit(std::move(*batch_));
    batch_.emplace(urgency_);
    has_flushed_ = true;
  }

  bool has_flushed() const { return has_flushed_; }

 private:
  Store& store_;
  const TxnId id_;
  Overlay result_;
  const Urgency urgency_;
  std::optional<Batch> batch_;
  bool has_flushed_ = false;
};

}  // namespace

// The header changes in the first batch and goes in the last, which may be the same.
void install(Store& store, TxnId id, Header header) {
  Swapper swapper(store, id, Overlay::Showing::kAll, Urgency::kOrdinary);
  header.installing = true;
  swapper.batch().put(header_key(id), header.encode());
  try {
    for_each_staged(store, id, [&](KeyView key, const Staged& staged) {
      swapper.swap(key, staged);
      return true;
    });
    swapper.batch().erase(header_key(id));
    swapper.flush();
  } catch (const Error& error) {
    if (posix::lacks_space(error) && !swapper.has_flushed()) throw NoRoom(error.what());
    throw;
  }
}

bool roll_back(Store& store, TxnId id, Header header) {
  Swapper swapper(store, id, Overlay::Showing::kNone, Urgency::kFreesSpace);
  bool whole = true;
  const auto undo = [&](KeyView key, ByteView value) {
    const Staged staged = Staged::decode(value);
    if (staged.installed) swapper.swap(unstaged(key), staged);
    return true;
  };
  scan_past_losses(store, staged_key(id), header_key(id + 1), undo, [&](const LostKeys& error) {
    if (!error.lasting()) throw LostKeys(error);
    whole = false;
  });
  header.installing = false;
  swapper.batch().put(header_key(id), header.encode());
  swapper.flush();
  return whole;
}

}  // namespace fosterfs::txn
