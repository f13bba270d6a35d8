#pragma once

#include <deque>
#include <set>
#include <thread>

#include "fs/fuse/txn_frame.h"
#include "fs/fuse/views.h"
#include "fs/txn/manager.h"

namespace fosterfs {

// Answers the ioctl of transactions, and aborts those that are abandoned. Ending one waits for the
// kernel, which waits for other requests. So that is parked, for a thread of its own. Thread-safe.
class TxnServer {
 public:
  TxnServer(txn::Manager& manager, Views& views, EventSink* events)
      : manager_(manager), views_(views), events_(events) {}
  ~TxnServer() { stop(); }

  // Call it before the first request.
  void start(fuse_session* session);
  // Refuses to end any more transactions. Requests must be answered for as long as it returns
  // false.
  bool wind_down();
  // Call it before the session is destroyed.
  void stop();

  // Replies now or later, unless it throws.
  void handle(fuse_req_t request, const Target& at, const TxnFrame& frame);
  // The calling thread of a commit or an abort that is not yet answered.
  std::optional<uint32_t> caller_of(uint64_t unique);
  // Answers it with EINTR. A commit that has not begun leaves the transaction open. One under way
  // aborts it, or goes on to its end if others can already see it.
  void interrupt(uint64_t unique);
  // Call it when the permissions of a plain file may have changed, which then hold in views too.
  void recheck_in_views(InodeId inode);
  // Has the kernel drop what it has of a plain file, soon.
  void refresh(InodeId inode);

 private:
  struct Ending {
    fuse_req_t request = nullptr;  // none for a view that is abandoned
    std::shared_ptr<View> view;
    bool commit = false;
    uint64_t unique = 0;
    uint32_t caller = 0;
  };

  std::string begin(const fuse_ctx& caller, uint32_t idle_seconds);
  std::string list(uid_t caller) const;
  void park(Ending ending);
  void work();
  void end(const Ending& ending);
  void end_and_reply(const Ending& ending);
  void end_abandoned();

  txn::Manager& manager_;
  Views& views_;
  EventSink* const events_;
  fuse_session* session_ = nullptr;

  Mutex mutex_{LockRank::kTxnServer};
  CondVar wake_;
  std::deque<Ending> endings_ FOSTERFS_GUARDED_BY(mutex_);
  Ending under_way_ FOSTERFS_GUARDED_BY(mutex_);
  std::atomic<bool> interrupted_ = false;  // of that one
  std::set<InodeId> to_refresh_ FOSTERFS_GUARDED_BY(mutex_);
  bool stopping_ FOSTERFS_GUARDED_BY(mutex_) = false;
  std::atomic<bool> running_ = false;
  std::thread thread_;
};

}  // namespace fosterfs
