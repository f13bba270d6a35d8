#pragma once

#include <string>

#include "src/base/bytes.h"

namespace fosterfs {

// Offsets, lengths and buffer addresses are all multiples of kPageSize.
struct ReadOp {
  uint64_t offset = 0;
  MutableBytes into;
};

struct WriteOp {
  uint64_t offset = 0;
  ByteView from;
};

enum class Durability : uint8_t {
  kCached,   // may sit in the device's cache until the next flush
  kDurable,  // these writes, though no others, survive a power cut once the call returns
};

inline constexpr uint64_t kUnlimitedRoom = ~uint64_t{0};

struct DeviceStats {
  bool io_uring = false;
  bool direct_io = false;
  uint64_t io_uring_ops = 0;
  uint64_t bytes_read = 0;
  uint64_t bytes_written = 0;
  uint64_t flushes = 0;
  uint64_t errors = 0;
};

// A block device or an image file. All methods are thread-safe and return when the I/O is done.
// The operations of one call run concurrently, in any order. Errors name the path, and have the
// code
//   ENODEV     if the device is gone: a short read, or an image that was deleted or truncated;
//   ETIMEDOUT  if an I/O hung, after which every call fails at once;
//   or the errno of the failed I/O.
// An error of kind shortage, such as ENOSPC from the host of an image or the pool of a thin volume,
// leaves the device in working order. The call may have done any part of its work.
// Once a call has thrown, the device never changes that call's buffers.
class Device {
 public:
  virtual ~Device() = default;

  virtual const std::string& path() const = 0;
  // In bytes, as it was when the device was opened or last grown.
  virtual uint64_t size() const = 0;
  virtual DeviceStats stats() const = 0;
  // Whether it pays to wait for this device and another at once. Simulated devices are used in
  // turn, which keeps the order of their I/O the same in every run.
  virtual bool takes_real_time() const { return false; }

  virtual void read(std::span<const ReadOp> ops) = 0;
  virtual void write(std::span<const WriteOp> ops, Durability durability) = 0;
  // Makes every write that has returned durable. If it throws a shortage, then any cached write
  // since the last good flush may be lost, whoever made it. Later flushes do not report that loss
  // again, so all those writes must be repeated.
  virtual void flush() = 0;
  // Throws ENODEV if the device has shrunk or its image was deleted. Does no I/O.
  virtual void check_present() = 0;
  // Durably extends an image to at least `bytes`, and takes up any room that was added from
  // outside. A block device may be smaller than that afterwards.
  virtual void grow(uint64_t /*bytes*/) {}

  // For a sparse image, how many more bytes its host has room for. kUnlimitedRoom if every write is
  // sure of its place, as on a block device or in an image that has no holes. It is cheap. If
  // the host is slow to answer, it returns the last figure that is known.
  virtual uint64_t room() { return kUnlimitedRoom; }
  // Gives those bytes of an image back to its host, if that can be done. They then read as zeros.
  virtual void discard(uint64_t /*offset*/, uint64_t /*bytes*/) {}
  // Has the host of an image set room aside for its first `bytes`, and changes none of them.
  // Returns false if the host gives room only to what is written.
  virtual bool allocate(uint64_t /*bytes*/) { return true; }

  void read_at(uint64_t offset, MutableBytes into) {
    const ReadOp op{offset, into};
    read({&op, 1});
  }

  void write_at(uint64_t offset, ByteView from, Durability durability) {
    const WriteOp op{offset, from};
    write({&op, 1}, durability);
  }
};

}  // namespace fosterfs
