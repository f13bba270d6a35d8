#include "fs/txn/guarded_store.h"

#include <utility>

#include "fs/engine/store/lost_keys.h"
#include "fs/txn/install.h"
#include "fs/txn/overlay.h"

namespace fosterfs::txn {

GuardedStore::GuardedStore(Store& below, EventSink& events)
    : ForwardingStore(below), events_(events) {
  try {
    for_each_transaction(below, [&](TxnId id, const std::optional<Header>& header) {
      leftovers_.push_back(id);
      if (!header || !header->installing) return;
      if (has_loser()) fail(kDamaged, "two transactions are installing");
      retake_locks(id, *header);
    });
  } catch (const LostKeys& error) {
    if (!error.lasting()) throw;
    analysis_failure_ = fmt::format(
        "the records of transactions are lost; run fsck.fosterfs --salvage: {}", error.what());
    events_.report(Severity::kError, analysis_failure_);
  }
}

void GuardedStore::retake_locks(TxnId id, const Header& header) {
  Install install{id, header};
  uint64_t bytes = 0;
  // An install and a rollback both go in order, so the undo records are adjacent.
  const auto visit = [&](KeyView key, ByteView value) {
    if (!Staged::decode(value).installed) return install.changed.empty();
    install.changed.push_back(subject_of(unstaged(key)));
    bytes += key.size() + value.size();
    return true;
  };
  scan_past_losses(below(), staged_key(id), header_key(id + 1), visit, [](const LostKeys& error) {
    if (!error.lasting()) throw LostKeys(error);
  });
  std::ranges::sort(install.changed);
  set_install(std::make_shared<const Install>(std::move(install)), true);
  if (read_only()) return;
  try {
    const MutexLock guard(rollback_mutex_);
    rollback_room_.emplace(claim_for_rollback(bytes));
  } catch (const Error&) {
    return;  // The rollback can still use the space that is kept for deletes.
  }
}

void GuardedStore::require_analysis() const {
  if (!analysis_failure_.empty()) throw Error(ErrorKind::kDamage, EIO, analysis_failure_);
}

void GuardedStore::set_install(std::shared_ptr<const Install> install, bool lost) {
  const MutexLock guard(mutex_);
  epoch_ += install && install_ ? 2 : 1;
  install_ = std::move(install);
  lost_ = lost;
  state_changed_.notify_all();
  posix::wake_postponed(postponed_);
}

std::shared_ptr<const GuardedStore::Install> GuardedStore::loser() const {
  const MutexLock guard(mutex_);
  return lost_ ? install_ : nullptr;
}

uint64_t GuardedStore::await_rollback(KeyView key, TxnId& undo) {
  for (uint64_t epoch = epoch_;; epoch = epoch_) {
    if (epoch % 2 == 0) return epoch;
    const InodeId inode = subject_of(key);
    TxnId id;
    {
      const MutexLock guard(mutex_);
      while (install_ && !lost_ && install_->locks(inode)) {
        posix::wait_or_postpone(mutex_, state_changed_, postponed_);
      }
      epoch = epoch_;
      if (!install_ || !install_->locks(inode)) return epoch;
      id = install_->id;
    }
    try {
      roll_back_loser();
    } catch (const Error&) {
      undo = id;
      return epoch;
    }
  }
}

// An install may begin, and even end, while a reader that holds no lock is at work.
std::optional<Bytes> GuardedStore::get(KeyView key) {
  while (true) {
    TxnId undo;
    const uint64_t epoch = await_rollback(key, undo);
    std::optional<Bytes> value =
        undo ? Overlay(below(), undo, Overlay::Showing::kNone).get(key) : below().get(key);
    if (epoch == epoch_) return value;
  }
}

// A scan stays within one file, under its lock. The exception is that of all orphan records, each
// of which is read again before it is acted on.
void GuardedStore::scan(KeyView from, KeyView to, Visitor visit) {
  TxnId undo;
  await_rollback(from, undo);
  undo ? Overlay(below(), undo, Overlay::Showing::kNone).scan(from, to, visit)
       : below().scan(from, to, visit);
}

void GuardedStore::commit(Batch batch) {
  if (const auto stuck = epoch_ % 2 == 0 ? nullptr : loser()) {
    const auto locked = [&](const auto& change) { return stuck->locks(subject_of(change.first)); };
    if (std::ranges::any_of(batch.keys(), locked)) roll_back_loser();
  }
  below().commit(std::move(batch));
}

void GuardedStore::roll_back_loser() {
  if (!has_loser()) return;
  if (read_only()) fail(EROFS, "the volume is read-only");
  posix::begin_slow_work(posix::SlowWork::kCleanup);
  const posix::ContextScope for_everyone(nullptr);
  const MutexLock guard(rollback_mutex_);
  const auto install = loser();
  if (!install) return;
  rollback_room_.reset();
  try {
    if (!roll_back(below(), install->id, install->header)) {
      events_.report(Severity::kError,
                     "some undo records of an unfinished commit are lost, so parts of it remain; "
                     "run fsck.fosterfs --salvage");
    }
  } catch (const Error& error) {
    if (!std::exchange(warned_, true)) {
      events_.report(Severity::kWarning,
                     fmt::format("cannot roll back an unfinished commit yet: {}", error.what()));
    }
    throw;
  }
  warned_ = false;
  set_install(nullptr, false);
}

// Nodes that split may be left half full.
PageClaim GuardedStore::claim_for_rollback(uint64_t bytes) {
  return claim_pages(divide_up(2 * bytes, kPageSize) + 1, PageId());
}

void GuardedStore::install(TxnId id, const Header& header, std::vector<InodeId> changed,
                           PageClaim rollback_room) {
  const auto state = std::make_shared<const Install>(Install{id, header, std::move(changed)});
  set_install(state, false);
  try {
    txn::install(below(), id, header);
  } catch (const NoRoom&) {
    set_install(nullptr, false);
    throw;
  } catch (...) {
    const MutexLock guard(rollback_mutex_);
    rollback_room_.emplace(std::move(rollback_room));
    set_install(state, true);
    throw;
  }
  set_install(nullptr, false);
}

}  // namespace fosterfs::txn
