#pragma once

#include <atomic>
#include <thread>
#include <vector>

#include "fs/fuse/dispatcher.h"
#include "fs/fuse/libfuse.h"
#include "fs/fuse/recent_callers.h"
#include "fs/fuse/txn_server.h"
#include "src/base/function_ref.h"
#include "src/io/file_descriptor.h"

namespace fosterfs {

// A fixed number of threads that read a mounted session's requests, and answer them when the
// Dispatcher says.
//
// Waking a thread costs more than most requests do. So while there is a single caller, a thread
// that has just answered polls briefly for the next request, and meanwhile the kernel is kept from
// waking any other. If that caller waits for each answer, this goes on as the thread answers, too.
// A timer then has a sleeping thread look out for other callers. Several callers need the
// processors themselves, so nobody polls for them. With no requests, every thread sleeps.
class RequestLoop final : private Dispatcher::Server {
 public:
  // Answers INIT, then starts the threads. They end once the eventfd `stop` is readable, and they
  // make it so when the volume is unmounted.
  RequestLoop(fuse_session* session, TxnServer& transactions, int stop);
  // Stops the threads, and answers every request that was read.
  ~RequestLoop() override;

  // Returns when all threads have ended and nothing is parked. Throws if the channel to the kernel
  // failed.
  void wait();
  // After wait(), answers requests on this thread for as long as some other work needs it.
  void answer_until(FunctionRef<bool()> done);
  // Whether they ended on DESTROY. It stays unanswered, so umount(2) waits for the channel to
  // close.
  bool destroy_pending() const { return destroy_pending_; }

 private:
  class Request;

  void serve(MutableBytes request) override;
  void answer(uint64_t unique, int code) override;
  bool is_dying(uint32_t caller) override;
  std::optional<uint32_t> caller_of_kept(uint64_t unique) override;
  void interrupt_kept(uint64_t unique) override;

  void work();
  void dispatch(Request& request);
  void check_interrupts_soon();
  // Each returns whether it has filled `request`.
  bool poll_briefly(Request& request);
  bool sleep_for(Request& request);
  bool try_receive(Request& request);
  // Whether a waiting request is to wake one sleeping thread, once.
  void set_wake_up(bool enabled);
  // Whether one is to wake at intervals, and take any request that waits.
  void set_watchdog(bool enabled);
  void stop();
  void join();

  fuse_session* const session_;
  TxnServer& transactions_;
  const int stop_;
  const FileDescriptor epoll_;
  const FileDescriptor watchdog_;
  const FileDescriptor interrupt_timer_;
  const std::shared_ptr<FileDescriptor> summons_;  // an eventfd: a parked request can run
  Dispatcher dispatcher_;
  const bool may_poll_;
  RecentCallers callers_;
  std::atomic<bool> stopping_ = false;
  std::atomic<bool> destroy_pending_ = false;
  std::atomic<bool> interrupt_timer_set_ = false;
  std::atomic<int> failure_ = 0;
  std::atomic<bool> polling_ = false;  // Held by the one thread that polls; guards the next two.
  int polls_to_skip_ = 0;
  bool watchdog_is_set_ = false;
  std::vector<std::thread> threads_;
};

}  // namespace fosterfs
