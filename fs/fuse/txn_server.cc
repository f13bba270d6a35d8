#include "fs/fuse/txn_server.h"

#include <poll.h>
#include <sys/syscall.h>

#include <fstream>

#include "fs/fuse/dispatcher.h"
#include "fs/fuse/kernel_cache.h"
#include "fs/fuse/translate.h"
#include "src/base/encoding.h"
#include "src/io/thread.h"

namespace fosterfs {
namespace {

using std::chrono::seconds;
using std::chrono::steady_clock;

constexpr seconds kWatchInterval{1};

void reply(fuse_req_t request, std::string_view text, int error = 0, bool still_open = false) {
  TxnFrame frame{.error = error, .still_open = still_open ? 1U : 0U};
  frame.size = static_cast<uint32_t>(text.copy(frame.text.data(), frame.text.size()));
  fuse_reply_ioctl(request, 0, &frame, offsetof(TxnFrame, text) + frame.size);
}

// EAGAIN means a conflict here, and EMFILE too many transactions.
int code_of(const Error& error) { return error.is_shortage() ? to_errno(error) : error.code(); }

// A commit has a thread of its own to wait on.
class CommitContext final : public posix::RequestContext {
 public:
  explicit CommitContext(const std::atomic<bool>& interrupted) : interrupted_(interrupted) {}
  bool interrupted() const override { return interrupted_; }

 private:
  const std::atomic<bool>& interrupted_;
};

bool may_use(uid_t caller, const View& view) { return caller == 0 || caller == view.owner.uid; }

std::string path_of(const View& view) { return fmt::format("{}/{}", view.name, View::kRootName); }

// A request names the calling thread. Returns zero if its process is out of sight.
pid_t process_of(pid_t thread) {
  std::ifstream status(fmt::format("/proc/{}/status", thread));
  for (std::string line; std::getline(status, line);) {
    if (line.starts_with("Tgid:")) return std::stoi(line.substr(line.find(':') + 1));
  }
  return 0;
}

uint64_t seconds_since(View::Instant then) {
  return std::chrono::duration_cast<seconds>(steady_clock::now() - then).count();
}

// Why the view is abandoned, or nothing.
std::string abandonment(const View& view) {
  if (!view.watched) {
    if (steady_clock::now() - view.last_used.load() < view.idle_limit) return {};
    return fmt::format("it was idle for {} s", view.idle_limit.count());
  }
  pollfd exited{.fd = view.watched.get(), .events = POLLIN};
  return ::poll(&exited, 1, 0) == 1 ? fmt::format("process {} has ended", view.process) : "";
}

std::string diff(const Target& at, std::string_view cursor) {
  constexpr std::string_view kLetters = "AMD";
  constexpr size_t kRoom = sizeof(TxnFrame::text) - 2 * kMaxKeySize;
  Bytes entries;
  const Key next = at.use().diff(Key(cursor), [&](txn::Difference kind, const std::string& path) {
    if (entries.size() + path.size() >= kRoom) return false;
    Encoder(entries).u8(kLetters[static_cast<size_t>(kind)]).text(path);
    return true;
  });
  Bytes text;
  Encoder(text).text(next).raw(entries);
  return std::string(as_text(text));
}

}  // namespace

void TxnServer::start(fuse_session* session) {
  session_ = session;
  running_ = true;
  thread_ = start_thread("fuse-commit", [this] {
    work();
    running_ = false;
  });
}

bool TxnServer::wind_down() {
  const MutexLock lock(mutex_);
  stopping_ = true;
  wake_.notify_all();
  return !running_;
}

void TxnServer::stop() {
  wind_down();
  if (thread_.joinable()) thread_.join();
}

void TxnServer::handle(fuse_req_t request, const Target& at, const TxnFrame& frame) try {
  const fuse_ctx& caller = *fuse_req_ctx(request);
  if (frame.size > frame.text.size()) fail(EINVAL, "malformed request");
  if (frame.command == TxnCommand::kList) return reply(request, list(caller.uid));
  if (frame.command == TxnCommand::kBegin) {
    if (at.view()) fail(EBUSY, "this is already inside a transaction, and they do not nest");
    return reply(request, begin(caller, frame.idle_seconds));
  }
  if (!at.view()) fail(EINVAL, "this is not a transaction's view; `fosterfs txn list` shows them");
  if (!may_use(caller.uid, *at.view())) fail(EPERM, "the transaction is another user's");
  switch (frame.command) {
    case TxnCommand::kDiff:
      return reply(request, diff(at, {frame.text.data(), frame.size}));
    case TxnCommand::kCommit:
    case TxnCommand::kAbort:
      return park({request, at.view(), frame.command == TxnCommand::kCommit,
                   Dispatcher::current_unique(), static_cast<uint32_t>(caller.pid)});
    default:
      fail(EOPNOTSUPP, "the daemon does not know this command; mount the volume again");
  }
} catch (const Error& error) {
  reply(request, error.what(), code_of(error));
}

std::string TxnServer::begin(const fuse_ctx& caller, uint32_t idle_seconds) {
  const auto view = std::make_shared<View>();
  view->name = fmt::format("{}{:016x}", kViewPrefix, random_number());
  view->owner = {caller.uid, caller.gid};
  view->idle_limit = seconds(idle_seconds > 0 ? idle_seconds : kDefaultIdleSeconds);
  if (const pid_t process = idle_seconds == 0 ? process_of(caller.pid) : 0) {
    view->watched = FileDescriptor(static_cast<int>(::syscall(SYS_pidfd_open, process, 0)));
    if (view->watched) view->process = process;
  }
  view->transaction = manager_.begin();
  const MutexLock lock(mutex_);
  views_.add(view);
  wake_.notify_all();
  return path_of(*view);
}

std::string TxnServer::list(uid_t caller) const {
  Bytes text;
  for (const std::shared_ptr<View>& view : views_.all()) {
    if (!may_use(caller, *view)) continue;
    Encoder out(text);
    out.text(path_of(*view)).varint(view->owner.uid).varint(view->process);
    out.varint(seconds_since(view->began)).varint(seconds_since(view->last_used));
  }
  return std::string(as_text(text));
}

void TxnServer::park(Ending ending) {
  const MutexLock lock(mutex_);
  if (stopping_) fail(ESHUTDOWN, "the volume is being unmounted, which aborts the transaction");
  endings_.push_back(std::move(ending));
  wake_.notify_all();
}

std::optional<uint32_t> TxnServer::caller_of(uint64_t unique) {
  const MutexLock lock(mutex_);
  if (under_way_.unique == unique) return under_way_.caller;
  const auto found = std::ranges::find(endings_, unique, &Ending::unique);
  return found == endings_.end() ? std::nullopt : std::optional(found->caller);
}

void TxnServer::interrupt(uint64_t unique) {
  const MutexLock lock(mutex_);
  if (under_way_.unique == unique) interrupted_ = true;
  const auto found = std::ranges::find(endings_, unique, &Ending::unique);
  if (found == endings_.end()) return;
  fuse_reply_err(found->request, EINTR);
  if (found->commit) {
    endings_.erase(found);
  } else {
    *found = {.view = found->view};
  }
}

void TxnServer::recheck_in_views(InodeId inode) {
  for (const fuse_ino_t node : views_.nodes_of(inode)) drop_cached_attributes(session_, node);
}

void TxnServer::refresh(InodeId inode) {
  const MutexLock lock(mutex_);
  to_refresh_.insert(inode);
  wake_.notify_all();
}

void TxnServer::work() {
  for (View::Instant watched = steady_clock::now();;) {
    Ending ending;
    std::set<InodeId> stale;
    {
      const MutexLock lock(mutex_);
      under_way_ = {};
      if (endings_.empty() && to_refresh_.empty()) {
        if (stopping_) return;
        views_.empty() ? wake_.wait(mutex_) : wake_.wait_for(mutex_, kWatchInterval);
      }
      if (!endings_.empty()) {
        under_way_ = ending = endings_.front();
        endings_.pop_front();
      }
      interrupted_ = false;
      stale.swap(to_refresh_);
    }
    for (const InodeId inode : stale) drop_cached_file(session_, inode.value());
    if (ending.view) end(ending);
    if (steady_clock::now() - watched < kWatchInterval) continue;
    watched = steady_clock::now();
    end_abandoned();
  }
}

void TxnServer::end_abandoned() try {
  for (const std::shared_ptr<View>& view : views_.all()) {
    const std::string why = abandonment(*view);
    if (why.empty()) continue;
    end({.view = view});
    if (events_ == nullptr) continue;
    events_->report(Severity::kInfo, fmt::format("aborted transaction {}: {}", view->name, why));
  }
} catch (const std::bad_alloc&) {
  return;  // The next round tries again.
}

void TxnServer::end(const Ending& ending) try {
  end_and_reply(ending);
} catch (const std::bad_alloc&) {
  if (ending.request != nullptr) reply(ending.request, "the daemon is out of memory", ENOMEM);
}

void TxnServer::end_and_reply(const Ending& ending) {
  View& view = *ending.view;
  // Before an abort too, where a later write-back would fail, and a later syncfs with it.
  for (const fuse_ino_t node : views_.files_of(view)) drop_cached_file(session_, node);
  std::string text;
  int code = 0;
  bool published = false;
  const auto note_failure = [&](int its_code, const char* cause) {
    code = published ? EIO : its_code;
    text = cause;
    if (published) text += "; the transaction is visible, but a crash may undo all of it";
    if (!published && code != ESTALE) text += "; the transaction is aborted";
  };
  try {
    if (ending.commit) {
      CommitContext context(interrupted_);
      const posix::ContextScope scope(&context);
      manager_.commit(*view.transaction, [&](const txn::WriteSet& writes) {
        published = true;
        drop_cached_changes(session_, writes, manager_.files().table().lookups(), manager_.clock());
        for (const auto& [inode, file] : writes.files) recheck_in_views(inode);
      });
    } else {
      text = manager_.abort(*view.transaction).value_or("");
    }
  } catch (const txn::NoRoom& error) {
    return reply(ending.request, error.what(), error.code(), true);
  } catch (const txn::Conflict& conflict) {
    code = EAGAIN;
    text = conflict.path();
  } catch (const Error& error) {
    note_failure(code_of(error), error.what());
  } catch (const posix::Interrupted& error) {
    note_failure(EINTR, error.what());
  } catch (const std::bad_alloc&) {
    note_failure(ENOMEM, "the daemon is out of memory");
  }
  views_.remove(view);
  drop_cached_name(session_, kRootInode, view.name);
  if (ending.request != nullptr) reply(ending.request, text, code);
}

}  // namespace fosterfs
