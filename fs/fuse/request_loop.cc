#include "fs/fuse/request_loop.h"

#include <fcntl.h>
#include <poll.h>
#include <sched.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/timerfd.h>
#include <unistd.h>

#include <chrono>
#include <cstdlib>
#include <tuple>
#include <utility>

#include "fs/fuse/caller.h"
#include "fs/fuse/kill_priv.h"
#include "src/base/error.h"
#include "src/io/thread.h"

namespace fosterfs {
namespace {

// How long a killed caller may go on waiting.
constexpr std::chrono::nanoseconds kInterruptInterval = std::chrono::milliseconds(20);
constexpr std::chrono::milliseconds kPauseForMemory{10};

constexpr std::chrono::microseconds kPollTime{100};
// A poll that finds nothing may have kept the very program that it waited for off the processor.
constexpr int kSkipsAfterVainPoll = 32;
// How long a second caller may go unnoticed.
constexpr std::chrono::nanoseconds kWatchdogInterval = std::chrono::milliseconds(1);

bool has_several_processors() {
  cpu_set_t allowed;
  return ::sched_getaffinity(0, sizeof allowed, &allowed) == 0 && CPU_COUNT(&allowed) > 1;
}

void watch(int epoll, int operation, int fd, uint32_t events) {
  epoll_event event{.events = events, .data = {.fd = fd}};
  if (::epoll_ctl(epoll, operation, fd, &event) == 0) return;
  FOSTERFS_CHECK(operation == EPOLL_CTL_ADD);  // Only that takes memory.
  fail_errno("cannot set up the FUSE channel");
}

}  // namespace

// libfuse allocates the memory on first use. The thread that slept last is woken first, so only as
// many have touched theirs as were ever busy at once.
class RequestLoop::Request {
 public:
  Request() = default;
  Request(const Request&) = delete;
  Request& operator=(const Request&) = delete;
  ~Request() { std::free(buffer_.mem); }

  fuse_buf* buffer() { return &buffer_; }
  const fuse_in_header& header() const { return *static_cast<const fuse_in_header*>(buffer_.mem); }
  MutableBytes bytes() const { return {static_cast<uint8_t*>(buffer_.mem), header().len}; }

 private:
  fuse_buf buffer_{};  // NOLINT(bugprone-invalid-enum-default-initialization): no flags
};

RequestLoop::RequestLoop(fuse_session* session, TxnServer& transactions, int stop)
    : session_(session),
      transactions_(transactions),
      stop_(stop),
      epoll_(::epoll_create1(EPOLL_CLOEXEC)),
      watchdog_(::timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC | TFD_NONBLOCK)),
      interrupt_timer_(::timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC | TFD_NONBLOCK)),
      summons_(std::make_shared<FileDescriptor>(::eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK))),
      dispatcher_(*this, [summons = summons_] { ::eventfd_write(summons->get(), 1); }),
      may_poll_(has_several_processors()) {
  const int channel = fuse_session_fd(session_);
  if (!epoll_ || !interrupt_timer_ || !*summons_ || !watchdog_ ||
      ::fcntl(channel, F_SETFL, ::fcntl(channel, F_GETFL) | O_NONBLOCK) != 0) {
    fail_errno("cannot set up the FUSE channel");
  }
  watch(epoll_.get(), EPOLL_CTL_ADD, stop_, EPOLLIN);
  watch(epoll_.get(), EPOLL_CTL_ADD, watchdog_.get(), EPOLLIN | EPOLLET);
  watch(epoll_.get(), EPOLL_CTL_ADD, interrupt_timer_.get(), EPOLLIN | EPOLLET);
  watch(epoll_.get(), EPOLL_CTL_ADD, summons_->get(), EPOLLIN | EPOLLET);
  watch(epoll_.get(), EPOLL_CTL_ADD, channel, EPOLLIN | EPOLLONESHOT);

  Request init;
  if (sleep_for(init)) dispatch(init);
  if (fuse_session_exited(session_) != 0)
    fail(EPROTO, "the kernel ended the FUSE session at its start");
  threads_.reserve(kRequestThreads);
  try {
    for (size_t i = 0; i < kRequestThreads; ++i)
      threads_.push_back(start_thread("fuse-request", [this] { work(); }));
  } catch (...) {
    this->stop();
    join();
    throw;
  }
}

RequestLoop::~RequestLoop() {
  stop();
  join();
}

void RequestLoop::wait() {
  // Busy threads never sleep, so they would not see the eventfd.
  pollfd stopped{.fd = stop_, .events = POLLIN};
  while (::poll(&stopped, 1, -1) < 0 && errno == EINTR) {
  }
  stop();
  join();
  if (const int code = failure_) fail(code, "cannot read FUSE requests: {}", describe_errno(code));
}

void RequestLoop::answer_until(FunctionRef<bool()> done) {
  for (Request request; !done();) {
    if (fuse_session_receive_buf(session_, request.buffer()) <= 0) {
      std::this_thread::sleep_for(kPollTime);
    } else if (request.header().opcode == FUSE_DESTROY) {
      destroy_pending_ = true;
    } else {
      dispatch(request);
    }
  }
}

void RequestLoop::work() {
  Request request;
  while (!stopping_ && (poll_briefly(request) || sleep_for(request))) dispatch(request);
}

void RequestLoop::dispatch(Request& request) {
  const fuse_in_header& header = request.header();
  if (header.opcode != FUSE_INTERRUPT) return dispatcher_.receive(request.bytes());
  const void* const body = &header + 1;
  dispatcher_.note_interrupt(static_cast<const fuse_interrupt_in*>(body)->unique, header.unique);
  check_interrupts_soon();
}

void RequestLoop::check_interrupts_soon() {
  if (interrupt_timer_set_.exchange(true)) return;
  const itimerspec once{.it_value = {.tv_nsec = kInterruptInterval.count()}};
  FOSTERFS_CHECK(::timerfd_settime(interrupt_timer_.get(), 0, &once, nullptr) == 0);
}

void RequestLoop::serve(MutableBytes request) { process_request(session_, request); }

// It fails only if the kernel no longer waits for the answer.
void RequestLoop::answer(uint64_t unique, int code) {
  const fuse_out_header reply{.len = sizeof reply, .error = -code, .unique = unique};
  std::ignore = ::write(fuse_session_fd(session_), &reply, sizeof reply);
}

bool RequestLoop::is_dying(uint32_t caller) { return caller_is_dying(caller); }

std::optional<uint32_t> RequestLoop::caller_of_kept(uint64_t unique) {
  return transactions_.caller_of(unique);
}

void RequestLoop::interrupt_kept(uint64_t unique) { transactions_.interrupt(unique); }

bool RequestLoop::poll_briefly(Request& request) {
  if (!may_poll_ || polling_.exchange(true)) return false;
  bool received = false;
  if (!callers_.only_one()) {
    if (watchdog_is_set_) set_wake_up(true);
    set_watchdog(false);
  } else if (polls_to_skip_ > 0) {
    --polls_to_skip_;
  } else {
    set_wake_up(false);
    const auto deadline = std::chrono::steady_clock::now() + kPollTime;
    do {
      received = try_receive(request);
    } while (!received && std::chrono::steady_clock::now() < deadline);
    const bool alone = received && callers_.one_at_a_time();
    if (!alone) set_wake_up(true);
    set_watchdog(alone);
    if (!received) polls_to_skip_ = kSkipsAfterVainPoll;
  }
  polling_ = false;
  return received;
}

bool RequestLoop::sleep_for(Request& request) {
  while (true) {
    epoll_event event{};
    if (::epoll_wait(epoll_.get(), &event, 1, -1) != 1) continue;  // A signal.
    if (event.data.fd == stop_) return false;
    if (event.data.fd == summons_->get()) {
      dispatcher_.serve_parked();
      continue;
    }
    if (eventfd_t ticks = 0; event.data.fd == interrupt_timer_.get()) {
      ::eventfd_read(interrupt_timer_.get(), &ticks);
      interrupt_timer_set_ = false;
      if (dispatcher_.check_interrupts()) check_interrupts_soon();
      continue;
    }
    const bool is_tick = event.data.fd == watchdog_.get();
    if (eventfd_t ticks = 0; is_tick) ::eventfd_read(watchdog_.get(), &ticks);
    const bool received = try_receive(request);
    if (received || !is_tick) set_wake_up(true);
    if (received) return true;
  }
}

bool RequestLoop::try_receive(Request& request) {
  if (stopping_) return false;
  const int result = fuse_session_receive_buf(session_, request.buffer());
  if (result > 0 && request.header().opcode != FUSE_DESTROY) {
    callers_.note(request.header());
    return true;
  }
  if (result > 0) destroy_pending_ = true;
  if (result == -ENOMEM) {
    set_wake_up(true);  // Another thread may have a buffer.
    std::this_thread::sleep_for(kPauseForMemory);
  } else if (result != -EAGAIN && result != -EINTR) {
    if (result < 0) failure_ = -result;  // Zero means unmounted.
    stop();
  }
  return false;
}

void RequestLoop::set_wake_up(bool enabled) {
  watch(epoll_.get(), EPOLL_CTL_MOD, fuse_session_fd(session_),
        enabled ? EPOLLIN | EPOLLONESHOT : EPOLLONESHOT);
}

void RequestLoop::set_watchdog(bool enabled) {
  if (std::exchange(watchdog_is_set_, enabled) == enabled) return;
  const timespec interval{.tv_nsec = enabled ? kWatchdogInterval.count() : 0};
  const itimerspec timer{.it_interval = interval, .it_value = interval};
  FOSTERFS_CHECK(::timerfd_settime(watchdog_.get(), 0, &timer, nullptr) == 0);
}

void RequestLoop::stop() {
  stopping_ = true;
  dispatcher_.close();
  ::eventfd_write(stop_, 1);
}

void RequestLoop::join() {
  for (std::thread& thread : threads_) thread.join();
  threads_.clear();
  dispatcher_.serve_parked();
}

}  // namespace fosterfs
