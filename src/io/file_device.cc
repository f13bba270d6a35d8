#include "src/io/file_device.h"

#include <atomic>
#include <optional>

#include "src/base/error.h"
#include "src/io/async_call.h"
#include "src/io/channel_pool.h"
#include "src/io/io_batch.h"
#include "src/io/out_of_memory.h"

namespace fosterfs {
namespace {

using Kind = IoRequest::Kind;

// Each batch gets the whole timeout, so that a long call to a slow device is not taken for a hang.
constexpr size_t kMostBytesPerWriteBatch = 16 * kMiB;
constexpr uint64_t kMostBytesPerDiscard = 256 * kMiB;
// How long callers wait for a host that may hang, where they can do without its answer.
constexpr Duration kRoomWait = std::chrono::milliseconds(250);
constexpr Duration kCloseWait = std::chrono::seconds(2);

// Whether io_uring may have lacked a thread or memory of its own for the request.
bool ring_fell_short(const IoRequest& request) {
  if (request.result == -ECANCELED) return true;
  // A flush that may have run is not repeated, since a second would not hear what the first lost.
  return request.kind != Kind::kFlush && (request.result == -EAGAIN || request.result == -ENOMEM);
}

bool is_done(const IoRequest& request) { return request.result >= 0 && request.buffers.empty(); }

std::string describe(const IoRequest& request, const std::string& path) {
  if (request.kind == Kind::kFlush) return fmt::format("cannot flush {}", path);
  return fmt::format("cannot {} {} at offset {}", request.kind == Kind::kRead ? "read" : "write to",
                     path, request.offset);
}

class FileDevice final : public Device {
 public:
  FileDevice(const std::string& path, const DeviceOptions& options)
      : file_(std::make_shared<DeviceFile>(path, options)),
        options_(options),
        channels_(options.io_uring),
        io_uring_(channels_.borrow()->queue().is_io_uring()) {}

  // Closing a file can wait for its hung I/O or its hung host, so that is left to another thread.
  ~FileDevice() override {
    try {
      const AsyncCall closing([file = std::move(file_), hung = hung_.load()] {
        if (hung) file->tie_lock_to_io();
      });
      if (!hung_) closing.await(Deadline(kCloseWait));
    } catch (const std::bad_alloc&) {
      return;  // the file has been closed on this thread
    }
  }

  bool takes_real_time() const override { return true; }
  const std::string& path() const override { return file_->path(); }
  uint64_t size() const override { return file_->size(); }

  DeviceStats stats() const override {
    return {.io_uring = io_uring_,
            .direct_io = file_->direct_io(),
            .io_uring_ops = io_uring_ops_,
            .bytes_read = bytes_read_,
            .bytes_written = bytes_written_,
            .flushes = flushes_,
            .errors = errors_};
  }

  void read(std::span<const ReadOp> ops) override {
    with_memory_errors([&] {
      check_ranges(ops);
      const ChannelPool::Lease channel = channels_.borrow();
      for (OpCursor cursor(ops); !cursor.done();) read_batch(*channel, cursor);
      // An image that has been deleted still reads, and one that was truncated may read as zeros.
      if (file_->is_image()) check_present();
    });
  }

  void write(std::span<const WriteOp> ops, Durability durability) override {
    with_memory_errors([&] {
      check_writable();
      check_ranges(ops);
      if (durability == Durability::kCached) takes_cached_writes_ = true;
      const uint64_t short_flushes = short_flushes_;
      const ChannelPool::Lease channel = channels_.borrow();
      bool single = durability == Durability::kDurable && file_->has_durable_writes();
      for (OpCursor cursor(ops); !cursor.done();) single = write_batch(*channel, cursor, single);
      if (durability == Durability::kDurable && !single) flush_on(*channel, short_flushes);
    });
  }

  void flush() override {
    with_memory_errors([&] {
      check_usable();
      flush_on(*channels_.borrow(), std::nullopt);
    });
  }

  void grow(uint64_t bytes) override {
    ask_host([file = file_, bytes] { file->grow(bytes); });
  }

  uint64_t room() override {
    if (!file_->is_image() || dead_) return file_->room();
    const Measurement measurement = with_memory_errors([&] { return measure_room(); });
    measurement.call.await(measurement.deadline);
    return file_->room();
  }

  void discard(uint64_t offset, uint64_t bytes) override {
    check_writable();
    if (!file_->is_image()) return;
    for (const uint64_t end = offset + bytes; offset < end; offset += kMostBytesPerDiscard) {
      const uint64_t count = std::min(end - offset, kMostBytesPerDiscard);
      ask_host([file = file_, offset, count] { file->discard(offset, count); });
    }
  }

  bool allocate(uint64_t bytes) override {
    check_writable();
    if (!file_->is_image()) return true;
    const auto allocated = std::make_shared<bool>(false);
    ask_host([file = file_, bytes, allocated] { *allocated = file->allocate(bytes); });
    return *allocated;
  }

  void check_present() override {
    check_usable();
    const std::string_view absence = file_->absence();
    if (!absence.empty()) give_up(ENODEV, fmt::format("{} is gone: {}", path(), absence));
  }

 private:
  struct Measurement {
    AsyncCall call;
    Deadline deadline;
  };

  // Callers share the one that is under way, so a hung host holds up only the first of them.
  Measurement measure_room() {
    const MutexLock lock(room_mutex_);
    if (!measurement_ || measurement_->call.done()) {
      measurement_ = {AsyncCall([file = file_] { file->measure_room(); }), Deadline(kRoomWait)};
    }
    return *measurement_;
  }

  // Makes a system call that changes the file. One that hangs may take effect at any later time, so
  // it ends the device as a hung write does.
  void ask_host(std::function<void()> call) {
    check_present();
    const AsyncCall asked = with_memory_errors([&] { return AsyncCall(std::move(call)); });
    if (!asked.await(Deadline(options_.io_timeout))) time_out();
  }

  void check_writable() {
    if (options_.read_only) raise(EROFS, fmt::format("{} is open for reading only", path()));
  }

  template <typename Op>
  void check_ranges(std::span<const Op> ops) {
    check_usable();
    for (const Op& op : ops) {
      const ByteView buffer = buffer_of(op);
      const auto address = reinterpret_cast<uintptr_t>(buffer.data());
      FOSTERFS_CHECK((op.offset | buffer.size() | address) % kPageSize == 0);
      if (op.offset > size() || buffer.size() > size() - op.offset) {
        raise(ENODEV, fmt::format("{} ends before the {} bytes at offset {}", path(), buffer.size(),
                                  op.offset));
      }
    }
  }

  void read_batch(Channel& channel, OpCursor<ReadOp>& cursor) {
    OpCursor<ReadOp> delivery = cursor;
    IoBatch batch(Kind::kRead, Channel::kLandingSize);
    size_t total = 0;
    while (!cursor.done()) {
      const ByteView free = channel.landing().subspan(total);
      const size_t added =
          batch.add(cursor.offset(), free.first(std::min(free.size(), cursor.rest().size())));
      if (added == 0) break;
      cursor.skip(added);
      total += added;
    }
    complete(channel, batch.requests());
    bytes_read_ += total;

    for (ByteView landed = channel.landing().first(total); !landed.empty();) {
      const size_t count = std::min(landed.size(), delivery.rest().size());
      copy_bytes(landed.first(count), delivery.op().into.subspan(delivery.position()));
      delivery.skip(count);
      landed = landed.subspan(count);
    }
  }

  // If `durable_if_single` and all the rest is one request, makes that durable and returns true.
  bool write_batch(Channel& channel, OpCursor<WriteOp>& cursor, bool durable_if_single) {
    IoBatch batch(Kind::kWrite, kMostBytesPerWriteBatch);
    size_t total = 0;
    while (!cursor.done()) {
      const size_t added = batch.add(cursor.offset(), cursor.rest());
      if (added == 0) break;
      cursor.skip(added);
      total += added;
    }
    const bool durable = durable_if_single && cursor.done() && batch.requests().size() == 1;
    if (durable) batch.requests().front().kind = Kind::kDurableWrite;
    // A block device refuses a write past its end, but an image would grow.
    if (file_->is_image()) check_present();
    complete(channel, batch.requests());
    bytes_written_ += total;
    if (durable) ++flushes_;
    return durable;
  }

  // A durable write passes the value that short_flushes_ had when it began.
  void flush_on(Channel& channel, std::optional<uint64_t> write_began) {
    // Of two flushes at once, only one would hear that the page cache has lost a write.
    std::unique_lock one_at_a_time(flush_mutex_, std::defer_lock);
    if (!file_->direct_io()) one_at_a_time.lock();
    check_usable();
    if (const int code = flush_error_; code != 0) raise_earlier_flush(code);
    try {
      std::vector<IoRequest> requests{{.kind = Kind::kFlush}};
      with_memory_errors([&] { complete(channel, requests); });
    } catch (const Error& error) {
      if (!error.is_shortage()) {
        flush_error_ = error.code();
        throw;
      }
      flush_shortage_ = error.code();
      ++short_flushes_;
      shortage_owed_ = write_began && takes_cached_writes_;
      throw;
    }
    // Flushing a device that has gone succeeds.
    check_present();
    // Another caller's flush may have heard of a loss that was this caller's.
    if (write_began ? *write_began != short_flushes_ : shortage_owed_.exchange(false)) {
      raise_earlier_flush(flush_shortage_);
    }
    ++flushes_;
  }

  [[noreturn]] void raise_earlier_flush(int code) {
    raise(code, fmt::format("cannot flush {}: an earlier flush failed: {}", path(),
                            describe_errno(code)));
  }

  // Runs the requests, and then what is left of any that fell short, until all are done.
  void complete(Channel& channel, std::vector<IoRequest>& requests) {
    IoQueue* queue = &channel.queue();
    Deadline deadline(options_.io_timeout);
    while (!requests.empty()) {
      check_usable();
      if (!queue->run(file_, requests, deadline)) {
        channel.abandon();
        time_out();
      }
      const bool on_ring = queue->is_io_uring();
      if (on_ring) io_uring_ops_ += requests.size();
      bool progress = false;
      for (IoRequest& request : requests) {
        progress |= request.result != -EINTR;
        if (on_ring && ring_fell_short(request)) {
          queue = &channel.plain_queue();
        } else {
          take_result(request);
        }
      }
      std::erase_if(requests, is_done);
      if (progress) deadline = Deadline(options_.io_timeout);
      if (!progress && deadline.passed()) time_out();
    }
  }

  void take_result(IoRequest& request) {
    const bool flush = request.kind == Kind::kFlush;
    if (request.result > 0 || (flush && request.result == 0)) {
      advance(request, static_cast<size_t>(request.result));
      return;
    }
    const auto code = static_cast<int>(-request.result);
    if (!flush && code == EINTR) return;
    // A device that has gone explains any error, such as ENOSPC from a shrunken loop device. From
    // one that is still there, ENOSPC means that its host or its thin pool is full.
    check_present();
    if (code == 0) give_up(ENODEV, describe(request, path()) + ": the device ends there");
    // Within an image, EFBIG can only mean RLIMIT_FSIZE, which is a quota like any other.
    raise(code == EFBIG ? EDQUOT : code,
          fmt::format("{}: {}", describe(request, path()), describe_errno(code)));
  }

  [[noreturn]] void time_out() {
    hung_ = true;
    const std::chrono::duration<double> limit = options_.io_timeout;
    give_up(ETIMEDOUT, fmt::format("{} did not answer within {:g} s", path(), limit.count()));
  }

  [[noreturn]] void raise(int code, const std::string& message) {
    ++errors_;
    throw Error(code, message);
  }

  // Fails this call and every later one.
  [[noreturn]] void give_up(int code, const std::string& message) {
    {
      const MutexLock lock(death_mutex_);
      if (!dead_) {
        death_message_ = message;
        death_code_ = code;
      }
      dead_ = true;
    }
    raise(code, message);
  }

  void check_usable() {
    if (!dead_) return;
    const MutexLock lock(death_mutex_);
    raise(death_code_, death_message_);
  }

  std::shared_ptr<DeviceFile> file_;
  const DeviceOptions options_;
  ChannelPool channels_;
  const bool io_uring_;

  Mutex flush_mutex_{LockRank::kDeviceFlush};
  std::atomic<int> flush_error_{0};
  // How many flushes have failed for a shortage, and the code of the last.
  std::atomic<uint64_t> short_flushes_{0};
  std::atomic<int> flush_shortage_{0};
  // The last was a durable write's, so the next flush() has to report it too.
  std::atomic<bool> shortage_owed_{false};
  std::atomic<bool> takes_cached_writes_{false};
  Mutex room_mutex_{LockRank::kDeviceRoom};
  std::optional<Measurement> measurement_ FOSTERFS_GUARDED_BY(room_mutex_);
  std::atomic<bool> hung_{false};
  std::atomic<bool> dead_{false};
  Mutex death_mutex_{LockRank::kDeviceDeath};
  int death_code_ FOSTERFS_GUARDED_BY(death_mutex_) = 0;
  std::string death_message_ FOSTERFS_GUARDED_BY(death_mutex_);

  std::atomic<uint64_t> io_uring_ops_{0};
  std::atomic<uint64_t> bytes_read_{0};
  std::atomic<uint64_t> bytes_written_{0};
  std::atomic<uint64_t> flushes_{0};
  std::atomic<uint64_t> errors_{0};
};

}  // namespace

std::shared_ptr<Device> open_device(const std::string& path, const DeviceOptions& options) {
  return std::make_shared<FileDevice>(path, options);
}

}  // namespace fosterfs
