#include "fs/posix/reclaimer.h"

#include "fs/engine/store/lost_keys.h"
#include "fs/posix/extent_map.h"

namespace fosterfs::posix {
namespace {

constexpr Duration kRetryDelay = std::chrono::seconds(30);

// Erases as many of the inode's records as suit one batch, and frees their pages. The inode record
// and its truncations go last, and not while some records are lost. Returns whether they did.
bool stage_removal(Store& store, const Inode& inode, Batch& batch) {
  size_t erased = 0;
  bool finished = true;
  const auto visit = [&](KeyView key, ByteView value) {
    if (++erased > kMaxKeysToFree ||
        batch.freed().size() + Extent::kPages > Batch::kMaxFreedRanges) {
      finished = false;
      return false;
    }
    if (ParsedKey(key).kind == Kind::kExtent) {
      const Extent extent = Extent::decode(value);
      for (const DataRef& ref : extent.refs) {
        if (ref.page) batch.free_page(ref);
      }
    }
    batch.erase(Key(key));
    return true;
  };
  scan_past_losses(store, key_after_prefix(inode_key(inode.id)), inode_key(inode.id + 1), visit,
                   [&](const LostKeys& /*error*/) { finished = false; });
  if (!finished) return false;

  for (const Truncation& truncation : load_truncations(store, inode))
    batch.erase(truncation_key(inode.id, truncation.lsn));
  batch.erase(inode_key(inode.id));
  batch.count_inodes(-1);
  return true;
}

}  // namespace

Reclaimer::Reclaimer(InodeTable& table, const Runtime& runtime)
    : table_(table), store_(table.store()), events_(runtime.events) {
  if (!table.is_branch()) job_ = runtime.scheduler.start("reclaim", [this] { return step(); });
}

void Reclaimer::wake() {
  if (job_) job_->wake();
}

// A new lookup needs a name or the inode's lock, so an inode found unreferenced here stays so.
void Reclaimer::commit_unlink(Edit& edit, Inode& inode) {
  bool left_to_job = false;
  if (inode.links == 0) {
    const bool referenced = table_.is_borrowed(inode.id) || table_.lookups().watch(inode.id);
    if (!referenced && stage_removal(store_, inode, edit.batch())) {
      edit.omit(inode.id);
    } else {
      edit.batch().put(unlinked_key(inode.id), {});
      left_to_job = !referenced;
    }
  }
  edit.commit();
  if (left_to_job) wake();
}

void Reclaimer::release(InodeId id) {
  if (store_.read_only() || store_.must_wait(Urgency::kFreesSpace)) return wake();
  try {
    if (!table_.locks().try_lock(id)) return wake();
    const InodeLock lock(table_.locks(), id, std::adopt_lock);
    if (advance_unlinked(id) != Removal::kBegun) return;
  } catch (const Postponed&) {
    return wake();
  } catch (const std::exception& error) {
    report(error);
  }
  wake();
}

void Reclaimer::lock_with_truncations(InodeId id, uint8_t at_most, std::optional<InodeLock>& lock) {
  for (uint64_t batches = 1;; ++batches) {
    lock.emplace(table_.locks(), id, Access::kWrite);
    if (table_.load(id).truncations <= at_most) return;
    advance_truncation(id);
    lock.reset();
    between_batches(store_, Urgency::kFreesSpace, batches);
  }
}

Reclaimer::Removal Reclaimer::advance_unlinked(InodeId id) {
  if (table_.in_use(id)) return Removal::kNotDue;
  const std::optional<Inode> inode = find_inode(store_, id);
  if (!inode || inode->links > 0) return Removal::kNotDue;
  Batch batch(Urgency::kFreesSpace);
  const bool finished = stage_removal(store_, *inode, batch);
  if (finished) batch.erase(unlinked_key(id));
  if (batch.keys().empty()) fail_damaged("some records of inode {} are lost", id);
  store_.commit(std::move(batch));
  return finished ? Removal::kFinished : Removal::kBegun;
}

bool Reclaimer::advance_truncation(InodeId id) {
  std::optional<Inode> inode = find_inode(store_, id);
  if (!inode || inode->truncations == 0) return false;
  ExtentMap map(store_, *inode);
  Truncation truncation = map.truncations().front();
  const ExtentMap::Slice slice =
      map.slice(truncation.first, truncation.end,
                [&](const auto& mapping) { return truncation.hides(mapping.page, mapping.ref); });

  Batch batch(Urgency::kFreesSpace);
  for (const ExtentMap::Mapping& mapping : slice.mappings) map.free(batch, mapping);
  map.stage(batch);
  truncation.first = slice.end;
  if (truncation.first < truncation.end) {
    batch.put(truncation_key(id, truncation.lsn), truncation.encode());
  } else {
    batch.erase(truncation_key(id, truncation.lsn));
    --inode->truncations;
  }
  // A commit counts the truncations again only of the inodes that its view has changed.
  if (truncation.first >= truncation.end || table_.is_borrowed(id))
    batch.put(inode_key(id), inode->encode());
  store_.commit(std::move(batch));
  return true;
}

bool Reclaimer::advance_on(KeyView key) {
  const ParsedKey orphan(key);
  const bool whole = orphan.kind == Kind::kUnlinked;
  const InodeId id(orphan.number(0, whole ? 1 : 2));
  // An open file may be busy, so do not wait for its lock to learn that it is open.
  if (table_.is_borrowed(id) || (whole && table_.in_use(id))) return false;
  store_.admit(Urgency::kFreesSpace);
  const InodeLock lock(table_.locks(), id, Access::kWrite);
  if (!store_.get(key)) return false;  // It may have been that of a commit that was rolled back.
  return whole ? advance_unlinked(id) != Removal::kNotDue : advance_truncation(id);
}

Reclaimer::Progress Reclaimer::advance() {
  if (store_.read_only()) return Progress::kFailed;  // A dead log may be replaced.
  Progress progress = Progress::kNothingToDo;
  const auto failed = [&](const Error& error) {
    report(error);
    progress = Progress::kFailed;
  };
  const auto visit = [&](KeyView key, ByteView /*value*/) {
    try {
      if (advance_on(key)) progress = Progress::kMade;
    } catch (const Error& error) {
      failed(error);  // One damaged file does not hold up the others.
    }
    return progress != Progress::kMade;
  };
  try {
    store_.scan(make_key(kNoInode, Kind::kUnlinked),
                key_after_prefix(make_key(kNoInode, Kind::kTruncation)), visit);
  } catch (const Error& error) {
    failed(error);
  }
  return progress;
}

Duration Reclaimer::step() {
  const Progress progress = advance();
  if (progress == Progress::kMade) return Scheduler::kAtOnce;
  return progress == Progress::kFailed ? kRetryDelay : Scheduler::kWhenWoken;
}

void Reclaimer::report(const std::exception& error) {
  if (reported_.exchange(true)) return;
  events_.report(Severity::kWarning,
                 fmt::format("cannot free the space of a deleted file yet: {}", error.what()));
}

}  // namespace fosterfs::posix
