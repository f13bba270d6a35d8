#include "src/io/file_device.h"

#include <atomic>

#include "src/base/error.h"
#include "src/io/async_call.h"
#include "src/io/channel_pool.h"
#include "src/io/io_batch.h"
#include "src/io/thread.h"

namespace fosterfs {
namespace {

using Kind = IoRequest::Kind;

// Each batch gets the whole timeout, so that a long call to a slow device is not taken for a hang.
constexpr size_t kMostBytesPerWriteBatch = 16 * kMiB;

std::string describe(const IoRequest& request, const std::string& path) {
  if (request.kind == Kind::kFlush) return fmt::format("cannot flush {}", path);
  return fmt::format("cannot {} {} at offset {}", request.kind == Kind::kRead ? "read" : "write to",
                     path, request.offset);
}

class FileDevice final : public RealDevice {
 public:
  FileDevice(const std::string& path, const DeviceOptions& options)
      : file_(std::make_shared<DeviceFile>(path, options)),
        options_(options),
        channels_(options.io_uring),
        io_uring_(channels_.borrow()->queue().is_io_uring()) {}

  // Closing a file can wait for its hung I/O, so that is left to another thread.
  ~FileDevice() override {
    if (!hung_) return;
    try {
      start_thread("device-close", [file = std::move(file_)] { file->tie_lock_to_io(); }).detach();
    } catch (const Error&) {
      return;  // with no thread to be had, the file has been closed on this one
    }
  }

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
    check_ranges(ops);
    const ChannelPool::Lease channel = channels_.borrow();
    for (OpCursor cursor(ops); !cursor.done();) read_batch(*channel, cursor);
    // An image that has been deleted still reads, and one that was truncated may read as zeros.
    if (file_->is_image()) check_present();
  }

  void write(std::span<const WriteOp> ops, Durability durability) override {
    if (options_.read_only) raise(EROFS, fmt::format("{} is open for reading only", path()));
    check_ranges(ops);
    const ChannelPool::Lease channel = channels_.borrow();
    bool single = durability == Durability::kDurable && file_->has_durable_writes();
    for (OpCursor cursor(ops); !cursor.done();) single = write_batch(*channel, cursor, single);
    if (durability == Durability::kDurable && !single) flush_on(*channel);
  }

  void flush() override {
    check_usable();
    flush_on(*channels_.borrow());
  }

  void grow(uint64_t bytes) override {
    check_present();
    file_->grow(bytes);
  }

  void check_present() override {
    check_usable();
    const std::string_view absence = file_->absence();
    if (!absence.empty()) give_up(ENODEV, fmt::format("{} is gone: {}", path(), absence));
  }

 private:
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

  void flush_on(Channel& channel) {
    // Of two flushes at once, only one would hear that the page cache has lost a write.
    std::unique_lock one_at_a_time(flush_mutex_, std::defer_lock);
    if (!file_->direct_io()) one_at_a_time.lock();
    check_usable();
    if (const int code = flush_error_; code != 0) {
      raise(code, fmt::format("cannot flush {}: an earlier flush failed: {}", path(),
                              describe_errno(code)));
    }
    try {
      std::vector<IoRequest> requests{{.kind = Kind::kFlush}};
      complete(channel, requests);
    } catch (const Error& error) {
      flush_error_ = error.code();
      throw;
    }
    // Flushing a device that has gone succeeds.
    check_present();
    ++flushes_;
  }

  // Runs the requests, and then what is left of any that fell short, until all are done.
  void complete(Channel& channel, std::vector<IoRequest>& requests) {
    const Deadline deadline(options_.io_timeout);
    for (bool first = true; !requests.empty(); first = false) {
      check_usable();
      if ((!first && deadline.passed()) || !channel.queue().run(file_, requests, deadline)) {
        time_out(channel);
      }
      if (channel.queue().is_io_uring()) io_uring_ops_ += requests.size();
      for (IoRequest& request : requests) take_result(request);
      std::erase_if(requests, [](const IoRequest& request) { return request.buffers.empty(); });
    }
  }

  void take_result(IoRequest& request) {
    const bool flush = request.kind == Kind::kFlush;
    if (request.result > 0 || (flush && request.result == 0)) {
      advance(request, static_cast<size_t>(request.result));
      return;
    }
    const auto code = static_cast<int>(-request.result);
    if (!flush && (code == EINTR || code == EAGAIN)) return;
    // A device that has gone explains any error, such as ENOSPC from a shrunken loop device.
    check_present();
    if (code == 0) give_up(ENODEV, describe(request, path()) + ": the device ends there");
    raise(code, fmt::format("{}: {}", describe(request, path()), describe_errno(code)));
  }

  [[noreturn]] void time_out(Channel& channel) {
    channel.abandon();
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
        death_code_ = code;
        death_message_ = message;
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

  std::mutex flush_mutex_;
  std::atomic<int> flush_error_{0};
  std::atomic<bool> hung_{false};
  std::atomic<bool> dead_{false};
  Mutex death_mutex_;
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
