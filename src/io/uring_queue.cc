#include <liburing.h>

#include <algorithm>
#include <array>

#include "src/base/error.h"
#include "src/io/io_queue.h"

namespace fosterfs {
namespace {

void prepare(io_uring_sqe* entry, int fd, const IoRequest& request) {
  const iovec* buffers = request.buffers.data();
  const auto count = static_cast<unsigned>(request.buffers.size());
  switch (request.kind) {
    case IoRequest::Kind::kRead:
      io_uring_prep_readv(entry, fd, buffers, count, request.offset);
      break;
    case IoRequest::Kind::kWrite:
      io_uring_prep_writev(entry, fd, buffers, count, request.offset);
      break;
    case IoRequest::Kind::kDurableWrite:
      io_uring_prep_writev2(entry, fd, buffers, count, request.offset, RWF_DSYNC);
      break;
    case IoRequest::Kind::kFlush:
      io_uring_prep_fsync(entry, fd, IORING_FSYNC_DATASYNC);
      break;
  }
}

class UringQueue final : public IoQueue {
 public:
  // COOP_TASKRUN spares an interrupt for each completion. Kernels before 5.19 refuse it.
  UringQueue()
      : open_(io_uring_queue_init(kDepth, &ring_, IORING_SETUP_COOP_TASKRUN) == 0 ||
              io_uring_queue_init(kDepth, &ring_, 0) == 0) {}

  ~UringQueue() override {
    if (open_) io_uring_queue_exit(&ring_);
  }

  // Before 5.11, a wait has no timeout of its own.
  bool usable() const { return open_ && (ring_.features & IORING_FEAT_EXT_ARG) != 0; }
  bool is_io_uring() const override { return true; }

  bool run(const std::shared_ptr<const DeviceFile>& file, std::span<IoRequest> requests,
           const Deadline& deadline) override {
    for (size_t i = 0; i < requests.size(); ++i) {
      io_uring_sqe* entry = io_uring_get_sqe(&ring_);
      FOSTERFS_CHECK(entry != nullptr);
      prepare(entry, file->fd(), requests[i]);
      // io_uring first tries a request on this thread. FUSE waits there for the file's lock, which
      // a request that hangs may hold, and no timeout ends that wait.
      if (file->on_fuse()) io_uring_sqe_set_flags(entry, IOSQE_ASYNC);
      io_uring_sqe_set_data64(entry, i);
      requests[i].result = kPending;
    }
    do {
      const bool waited = submit_and_wait(count_pending(requests), deadline.left());
      for (IoRequest& request : requests.last(withdraw_unsubmitted())) request.result = -ECANCELED;
      collect(requests);
      if (count_pending(requests) == 0) return true;
      if (!waited) return false;
    } while (!deadline.passed());
    if (cancel_unstarted(requests)) return true;
    replace_hung_workers(count_pending(requests));
    return false;
  }

 private:
  static constexpr int64_t kPending = INT64_MIN;
  // In place of a request's index, for an entry that cancels one.
  static constexpr uint64_t kCancellation = kDepth;
  static constexpr Duration kCancelWait = std::chrono::milliseconds(500);

  static size_t count_pending(std::span<const IoRequest> requests) {
    return std::ranges::count(requests, kPending, &IoRequest::result);
  }

  // Takes back the last entries, if the kernel had no memory for them. Returns how many.
  size_t withdraw_unsubmitted() {
    const unsigned count = io_uring_sq_ready(&ring_);
    ring_.sq.sqe_head = ring_.sq.sqe_tail -= count;
    *ring_.sq.ktail = ring_.sq.sqe_tail;
    return count;
  }

  // A request that still waits for a thread of the kernel has not reached the device, which
  // therefore does not hang. Returns whether that was so for all that are pending.
  bool cancel_unstarted(std::span<IoRequest> requests) {
    size_t cancellations = 0;
    for (size_t i = 0; i < requests.size(); ++i) {
      if (requests[i].result != kPending) continue;
      io_uring_sqe* entry = io_uring_get_sqe(&ring_);
      FOSTERFS_CHECK(entry != nullptr);
      io_uring_prep_cancel64(entry, i, 0);
      io_uring_sqe_set_data64(entry, kCancellation);
      ++cancellations;
    }
    cancelled_ = not_cancelled_ = 0;
    for (const Deadline end(kCancelWait); !end.passed() && submit_and_wait(1, end.left());) {
      collect(requests);
      if (not_cancelled_ > 0) return false;
      if (cancelled_ == cancellations && count_pending(requests) == 0) return true;
    }
    return false;
  }

  // The kernel gives this thread only a few workers, for all its rings. Those that hang would keep
  // its I/O from reaching the devices that work.
  void replace_hung_workers(size_t count) {
    std::array<unsigned, 2> limits{};  // zeros ask for the present ones
    if (io_uring_register_iowq_max_workers(&ring_, limits.data()) != 0) return;
    limits = {limits[0] + static_cast<unsigned>(count), 0};
    io_uring_register_iowq_max_workers(&ring_, limits.data());
  }

  // May return early. Returns false if the ring is broken.
  bool submit_and_wait(size_t count, Duration limit) {
    const auto seconds = std::chrono::floor<std::chrono::seconds>(limit);
    __kernel_timespec timeout{.tv_sec = seconds.count(), .tv_nsec = (limit - seconds).count()};
    io_uring_cqe* first = nullptr;
    const int result = io_uring_submit_and_wait_timeout(
        &ring_, &first, static_cast<unsigned>(count), &timeout, nullptr);
    return result >= 0 || result == -ETIME || result == -EINTR || result == -EAGAIN ||
           result == -EBUSY || result == -ENOMEM;
  }

  void collect(std::span<IoRequest> requests) {
    for (io_uring_cqe* done = nullptr; io_uring_peek_cqe(&ring_, &done) == 0;) {
      const uint64_t index = io_uring_cqe_get_data64(done);
      if (index == kCancellation) {
        ++(done->res == 0 ? cancelled_ : not_cancelled_);
      } else {
        requests[index].result = done->res;
      }
      io_uring_cqe_seen(&ring_, done);
    }
  }

  size_t cancelled_ = 0;
  size_t not_cancelled_ = 0;
  io_uring ring_{};
  const bool open_;
};

}  // namespace

std::unique_ptr<IoQueue> make_uring_queue() {
  auto queue = std::make_unique<UringQueue>();
  if (!queue->usable()) return nullptr;
  return queue;
}

}  // namespace fosterfs
