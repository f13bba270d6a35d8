#include "fs/check/salvage.h"

#include "fs/check/check.h"
#include "fs/check/record_mender.h"
#include "fs/engine/store/lost_keys.h"
#include "fs/engine/verifier.h"
#include "fs/txn/sweep.h"

namespace fosterfs {
namespace {

void require_lost_for_good(const Error& error) {
  if (error.is_damage()) return;
  fail(error.kind(), error.code(), "nothing is given up while a member does not answer: {}",
       error.what());
}

// The first key of each lost node.
std::vector<Key> find_losses(Store& store) {
  std::vector<Key> losses;
  scan_past_losses(
      store, {}, {}, [](KeyView /*key*/, ByteView /*value*/) { return true; },
      [&](const LostKeys& error) {
        require_lost_for_good(error);
        if (error.keys().low.empty() && error.keys().high.empty()) {
          fail_damaged("nothing can be salvaged, as the whole tree is lost: {}", error.what());
        }
        losses.push_back(error.keys().low);
      });
  return losses;
}

// Without a sound map, nothing could be allocated or freed, and the salvage would never end.
void require_free_space_map(Verifier& verifier) {
  Key next;
  do {
    const Verifier::Leaf leaf = verifier.verify_leaf(TreeId::kFreeSpace, next);
    if (leaf.failure) {
      require_lost_for_good(*leaf.failure);
      fail_damaged("nothing can be salvaged, as a part of the free-space map is lost");
    }
    next = leaf.end;
  } while (!next.empty());
}

void set_mark(Store& store, bool salvaging) {
  Batch batch(Urgency::kFreesSpace);
  salvaging ? batch.put(posix::salvage_key(), {}) : batch.erase(posix::salvage_key());
  store.commit(std::move(batch));
}

void free_leaked_pages(Volume& volume) {
  std::vector<PageRange> leaked;
  const CheckReport report = check_volume(
      volume, {.max_listed = 0, .leaked = [&](PageRange run) { leaked.push_back(run); }});
  if (report.unanswered) require_lost_for_good(*report.unanswered);
  for (const PageRange& run : leaked) {
    for (PageId page = run.first; page < run.end();) {
      Batch batch(Urgency::kFreesSpace);
      const PageId end = std::min(run.end(), page + Batch::kMaxFreedPages);
      for (; page < end; page = page + 1) batch.free_page(page);
      volume.store().commit(std::move(batch));
    }
  }
}

}  // namespace

bool salvage_volume(Volume& volume, Owner owner, Clock& clock, SalvageNote note) {
  Store& store = volume.store();
  const std::vector<Key> losses = find_losses(store);
  // A salvage that was cut short before its mark has given up the lease, which lay beside that.
  if (losses.empty() && !store.get(posix::salvage_key()) && store.get(posix::lease_key())) {
    return false;
  }
  require_free_space_map(volume.verifier());

  // No file begins before the mark's own leaf, so giving that up first leaves no silent hole.
  volume.verifier().abandon_node(posix::salvage_key());
  set_mark(store, true);
  for (const Key& key : losses) volume.verifier().abandon_node(key);
  if (!losses.empty()) note(fmt::format("gave up lost nodes of the tree: {}", losses.size()));
  txn::settle_all(store);
  check::RecordMender(store, owner, clock, note).run();
  free_leaked_pages(volume);
  volume.verifier().recount_reserved(posix::data_refs);
  set_mark(store, false);
  store.make_durable();
  return true;
}

}  // namespace fosterfs
