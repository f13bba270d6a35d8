#include "fs/txn/manager.h"

#include <utility>

#include "fs/txn/sweep.h"

namespace fosterfs::txn {
namespace {

using posix::Access;

constexpr Duration kRetryDelay = std::chrono::seconds(30);
constexpr size_t kBatchesAtClose = 256;

// Strict two-phase locks: all are taken before the first check, and kept until the commit record.
class InstallLocks {
 public:
  InstallLocks(posix::InodeTable& table, const std::vector<InodeId>& read, const WriteSet& writes) {
    if (writes.moves_directory) held_.emplace_back(table.locks(), posix::kAncestry, Access::kWrite);
    for (const InodeId inode : read) {
      held_.emplace_back(table.locks(), inode,
                         writes.files.contains(inode) ? Access::kWrite : Access::kRead);
    }
  }
  InstallLocks(const InstallLocks&) = delete;
  InstallLocks& operator=(const InstallLocks&) = delete;
  // From the last, which the lock table drops fastest.
  ~InstallLocks() {
    while (!held_.empty()) held_.pop_back();
  }

 private:
  std::deque<posix::InodeLock> held_;
};

}  // namespace

Manager::Manager(Store& store, const FileSystemOptions& options, const Runtime& runtime,
                 const Limits& limits)
    : runtime_(runtime),
      limits_(limits),
      store_(store, runtime.events),
      files_(store_, options, runtime),
      room_(static_cast<int64_t>(limits.dependencies)),
      ended_(store_.leftovers().begin(), store_.leftovers().end()) {
  if (!ended_.empty()) last_id_ = last_leftover_ = ended_.back();
  files_.on_shortage([this] { return advance() == Progress::kMade; });
  job_ = runtime.scheduler.start("undo", [this] {
    const Progress progress = advance();
    if (progress == Progress::kMade) return Scheduler::kAtOnce;
    return progress == Progress::kFailed ? kRetryDelay : Scheduler::kWhenWoken;
  });
}

Manager::~Manager() = default;

std::shared_ptr<Transaction> Manager::begin() {
  if (store_.read_only()) fail(EROFS, "the volume is read-only");
  store_.require_analysis();
  const MutexLock guard(mutex_);
  if (open_.size() >= limits_.open_transactions) {
    fail(ErrorKind::kBadRequest, EMFILE,
         "{} transactions are open, which is the limit; end one first", open_.size());
  }
  last_id_ = last_id_ + 1;
  const auto transaction = std::make_shared<Transaction>(files_, last_id_, room_, runtime_);
  transaction->files_.on_shortage([this] { return files_.free_some(); });
  return open_[last_id_] = transaction;
}

void Manager::commit(Transaction& transaction, FunctionRef<void(const WriteSet&)> publish) {
  transaction.pause();
  WriteSet writes;
  try {
    writes = install(transaction);
  } catch (const NoRoom&) {
    transaction.resume(Transaction::State::kOpen);
    throw;
  } catch (...) {
    end(transaction);
    throw;
  }
  end(transaction);
  if (writes.leaves_orphans) files_.wake_reclaimer();
  publish(writes);
  files_.table().outdated_names().clear();
  store_.make_durable();
}

void Manager::require_whole(const Transaction& transaction) const {
  if (transaction.store_.broken())
    fail(EIO, "a write in the transaction failed, and part of it is missing");
  if (transaction.reads_.overflowed()) {
    fail(E2BIG,
         "a request in the transaction failed, as open transactions may depend on at most {} "
         "existing files and names; split the work",
         limits_.dependencies);
  }
}

WriteSet Manager::install(Transaction& transaction) {
  // A conflict comes first, as it may be why a write failed.
  if (transaction.doomed()) transaction.reads_.validate(store_);
  require_whole(transaction);
  const Header header = transaction.store_.header();
  const MutexLock one_at_a_time(install_mutex_);
  store_.roll_back_loser();
  WriteSet writes = WriteSet::of(store_, transaction.id_, header);
  std::optional<PageClaim> rollback_room;
  if (writes.record_bytes > 0) rollback_room.emplace(make_room(writes.record_bytes));

  if (writes.record_bytes > 0) store_.admit(Urgency::kOrdinary);
  const InstallLocks locks(files_.table(), transaction.reads_.inodes(), writes);
  transaction.reads_.validate(store_);
  if (!rollback_room) return writes;
  std::vector<InodeId> changed;
  changed.reserve(writes.files.size());
  for (const auto& [inode, file] : writes.files) changed.push_back(inode);
  store_.install(transaction.id_, header, std::move(changed), std::move(*rollback_room));
  if (writes.files.contains(kRootInode)) files_.table().root().reload();

  posix::LookupCounts& lookups = files_.table().lookups();
  for (const auto& [inode, file] : writes.files) {
    if (file.unlinked) lookups.watch(inode);
    if (file.resized) lookups.note_resized(inode);
  }
  for (const auto& [directory, name] : writes.names) {
    files_.table().outdated_names().add(directory, name);
  }
  return writes;
}

// The install itself needs as much again.
PageClaim Manager::make_room(uint64_t record_bytes) {
  for (bool worth_retrying = true;; worth_retrying = files_.free_some()) {
    try {
      const PageClaim for_install = store_.claim_for_rollback(record_bytes);
      return store_.claim_for_rollback(record_bytes);
    } catch (const Error& error) {
      if (!posix::lacks_space(error)) throw;
      if (worth_retrying) continue;
      throw NoRoom(fmt::format("the commit needs {} KiB of free space",
                               divide_up(4 * record_bytes + 4 * kPageSize, kKiB)));
    }
  }
}

std::optional<std::string> Manager::abort(Transaction& transaction) {
  transaction.pause();
  std::optional<std::string> overtaken;
  try {
    transaction.reads_.validate(store_);
  } catch (const Conflict& conflict) {
    overtaken = conflict.path();
  } catch (const Error&) {
    overtaken.reset();  // An abort does not fail.
  }
  end(transaction);
  return overtaken;
}

void Manager::end(Transaction& transaction) {
  transaction.reads_.clear();
  transaction.resume(Transaction::State::kEnded);
  const TxnId id = transaction.id_;
  {
    const MutexLock guard(mutex_);
    ended_.push_back(id);
    open_.erase(id);
  }
  if (job_) job_->wake();
}

uint64_t Manager::pending() const {
  const MutexLock guard(mutex_);
  return std::ranges::count_if(ended_, [&](TxnId id) { return id <= last_leftover_; });
}

// A transaction that has ended is either the loser or not installing, so the id is taken first.
Manager::Progress Manager::advance() {
  const MutexLock sweeping(sweep_mutex_);
  TxnId id;
  {
    const MutexLock guard(mutex_);
    if (ended_.empty()) return Progress::kNothingToDo;
    if (store_.read_only()) return Progress::kFailed;  // A dead log may be replaced.
    id = ended_.front();
  }
  Progress progress = Progress::kMade;
  try {
    store_.roll_back_loser();
    if (sweep_some(store_.below(), files_.table().locks(), id)) return progress;
  } catch (const Error& error) {
    progress = Progress::kFailed;
    if (!std::exchange(warned_, true)) {
      runtime_.events.report(
          Severity::kWarning,
          fmt::format("cannot free a transaction's space yet: {}", error.what()));
    }
  }
  const MutexLock guard(mutex_);
  ended_.pop_front();
  if (progress == Progress::kFailed) ended_.push_back(id);
  return progress;
}

void Manager::close() {
  job_.reset();
  std::map<TxnId, std::shared_ptr<Transaction>> open;
  {
    const MutexLock guard(mutex_);
    open = open_;
  }
  for (const auto& [id, transaction] : open) end(*transaction);
  for (size_t i = 0; i < kBatchesAtClose && advance() == Progress::kMade;) ++i;
  files_.close();
}

}  // namespace fosterfs::txn
