#pragma once

#include <array>
#include <atomic>
#include <map>
#include <set>
#include <unordered_map>

#include "src/io/device.h"
#include "tests/support/memory_member.h"

namespace fosterfs::testing {

// A sparse Device with a volatile cache. After a power cut, each 512-byte sector holds any one of
// the values that it has had since it was last made durable. Unaligned I/O stops the process.
class MemoryDevice final : public Device, public MemoryMember {
 public:
  static constexpr size_t kSectorSize = 512;

  MemoryDevice(std::string path, uint64_t size) : MemoryMember(std::move(path)), size_(size) {}

  const std::string& path() const override { return path_; }
  uint64_t size() const override { return size_; }
  DeviceStats stats() const override;
  void read(std::span<const ReadOp> ops) override;
  void write(std::span<const WriteOp> ops, Durability durability) override;
  void flush() override;
  // Throws only after die(ENODEV), since other deaths show only in I/O.
  void check_present() override;
  void grow(uint64_t bytes) override { size_ = std::max<uint64_t>(size_, bytes); }
  uint64_t room() override;
  void discard(uint64_t offset, uint64_t bytes) override;

  // Makes it a sparse image on a host of that size. A write that does not fit there gets ENOSPC.
  void set_host_bytes(uint64_t bytes) { host_bytes_ = bytes; }
  // Reads that touch this range fail with EIO, until it is written.
  void make_unreadable(uint64_t offset, uint64_t size);
  // While set, writes succeed and change nothing.
  void drop_writes(bool drop);

  // These bypass hooks, faults, counters and alignment. A poke is durable.
  Bytes peek(uint64_t offset, size_t size) const;
  void poke(uint64_t offset, ByteView bytes);
  void flip_bit(uint64_t offset);
  // The offsets of the pages that were ever written, in order.
  std::vector<uint64_t> written_pages() const;
  size_t unflushed_pages() const;

  // A healthy device with the same path and content, flushed and not. Pages are shared: it is
  // cheap.
  std::shared_ptr<MemoryDevice> clone() const;
  // Takes on the content of an earlier clone.
  void roll_back(const MemoryDevice& earlier);

 private:
  using Page = std::array<uint8_t, kPageSize>;
  using PagePtr = std::shared_ptr<const Page>;

  // By page number.
  struct Content {
    std::unordered_map<uint64_t, PagePtr> current;
    // The durable version, then each later one.
    std::map<uint64_t, std::vector<PagePtr>> unflushed;

    const PagePtr& page(uint64_t number) const;
  };

  void settle(Lottery& lottery) override FOSTERFS_REQUIRES(mutex_);
  void check_range(uint64_t offset, ByteView buffer) const;
  void read_locked(const ReadOp& op) FOSTERFS_REQUIRES(mutex_);
  void write_locked(const WriteOp& op, bool durable) FOSTERFS_REQUIRES(mutex_);
  void require_room(std::span<const WriteOp> ops) FOSTERFS_REQUIRES(mutex_);
  Content content() const;

  std::atomic<uint64_t> size_;
  std::atomic<uint64_t> host_bytes_ = kUnlimitedRoom;
  Content content_ FOSTERFS_GUARDED_BY(mutex_);
  std::set<uint64_t> unreadable_pages_ FOSTERFS_GUARDED_BY(mutex_);
  bool drop_writes_ FOSTERFS_GUARDED_BY(mutex_) = false;
  DeviceStats stats_ FOSTERFS_GUARDED_BY(mutex_);
};

}  // namespace fosterfs::testing
