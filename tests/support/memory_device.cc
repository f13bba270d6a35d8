#include "tests/support/memory_device.h"

#include <cstring>

namespace fosterfs::testing {

const MemoryDevice::PagePtr& MemoryDevice::Content::page(uint64_t number) const {
  static const PagePtr kZeros = std::make_shared<const Page>();
  const auto found = current.find(number);
  return found == current.end() ? kZeros : found->second;
}

DeviceStats MemoryDevice::stats() const {
  const MutexLock lock(mutex_);
  DeviceStats stats = stats_;
  stats.errors = errors_;
  return stats;
}

void MemoryDevice::check_range(uint64_t offset, ByteView buffer) const {
  FOSTERFS_CHECK(offset % kPageSize == 0 && buffer.size() % kPageSize == 0);
  FOSTERFS_CHECK(reinterpret_cast<uintptr_t>(buffer.data()) % kPageSize == 0);
  if (offset > size_ || buffer.size() > size_ - offset) {
    fail(ENODEV, "{} ends before the {} bytes at offset {}", path_, buffer.size(), offset);
  }
}

void MemoryDevice::read(std::span<const ReadOp> ops) {
  if (ops.empty()) return;
  Io io{.kind = IoKind::kRead, .offset = ops.front().offset};
  for (const ReadOp& op : ops) {
    check_range(op.offset, op.into);
    io.size += op.into.size();
  }
  const Access access = begin(io);
  const MutexLock lock(mutex_);
  admit(access);
  require_power();
  for (const ReadOp& op : ops) read_locked(op);
}

void MemoryDevice::read_locked(const ReadOp& op) {
  for (size_t at = 0; at < op.into.size(); at += kPageSize) {
    const uint64_t number = (op.offset + at) / kPageSize;
    if (unreadable_pages_.contains(number)) {
      ++errors_;
      fail(EIO, "cannot read {} at offset {}: {}", path_, op.offset + at, describe_errno(EIO));
    }
    copy_bytes(*content_.page(number), op.into.subspan(at));
  }
  stats_.bytes_read += op.into.size();
}

void MemoryDevice::write(std::span<const WriteOp> ops, Durability durability) {
  if (ops.empty()) return;
  const bool durable = durability == Durability::kDurable;
  Io io{.kind = IoKind::kWrite, .offset = ops.front().offset, .durable = durable};
  for (const WriteOp& op : ops) {
    check_range(op.offset, op.from);
    io.size += op.from.size();
  }
  const Access access = begin(io);
  const MutexLock lock(mutex_);
  admit(access);
  require_room(ops);
  if (!drop_writes_) {
    for (const WriteOp& op : ops) write_locked(op, durable && powered_);
  }
  require_power();
  stats_.bytes_written += io.size;
  if (durable) ++stats_.flushes;
}

void MemoryDevice::require_room(std::span<const WriteOp> ops) {
  if (host_bytes_ == kUnlimitedRoom) return;
  uint64_t added = 0;
  for (const WriteOp& op : ops) {
    for (size_t at = 0; at < op.from.size(); at += kPageSize) {
      added += content_.current.contains((op.offset + at) / kPageSize) ? 0 : 1;
    }
  }
  if (added == 0 || (content_.current.size() + added) * kPageSize <= host_bytes_) return;
  ++errors_;
  fail(ENOSPC, "cannot write to {}: {}", path_, describe_errno(ENOSPC));
}

uint64_t MemoryDevice::room() {
  const MutexLock lock(mutex_);
  const uint64_t host = host_bytes_;
  if (host == kUnlimitedRoom) return host;
  return host - std::min(host, content_.current.size() * kPageSize);
}

// It is durable at once, which is the worst case for whoever still needed those pages.
void MemoryDevice::discard(uint64_t offset, uint64_t bytes) {
  const MutexLock lock(mutex_);
  if (!powered_ || death_ != 0) return;
  for (uint64_t page = offset / kPageSize; page < (offset + bytes) / kPageSize; ++page) {
    content_.current.erase(page);
    content_.unflushed.erase(page);
  }
}

void MemoryDevice::write_locked(const WriteOp& op, bool durable) {
  for (size_t at = 0; at < op.from.size(); at += kPageSize) {
    const uint64_t number = (op.offset + at) / kPageSize;
    const auto page = std::make_shared<Page>();
    copy_bytes(op.from.subspan(at, kPageSize), *page);
    if (durable) {
      content_.unflushed.erase(number);
    } else {
      std::vector<PagePtr>& versions = content_.unflushed[number];
      if (versions.empty()) versions.push_back(content_.page(number));
      versions.push_back(page);
    }
    content_.current[number] = page;
    unreadable_pages_.erase(number);
  }
}

void MemoryDevice::flush() {
  const Access access = begin({.kind = IoKind::kFlush, .durable = true});
  const MutexLock lock(mutex_);
  admit(access);
  require_power();
  content_.unflushed.clear();
  ++stats_.flushes;
}

void MemoryDevice::check_present() {
  const MutexLock lock(mutex_);
  if (death_ == ENODEV) fail(ENODEV, "{} is gone", path_);
}

void MemoryDevice::settle(Lottery& lottery) {
  for (const auto& [number, versions] : content_.unflushed) {
    if (!lottery.tears()) {
      content_.current[number] = versions[lottery.pick(versions.size())];
      continue;
    }
    const auto torn = std::make_shared<Page>();
    for (size_t at = 0; at < kPageSize; at += kSectorSize) {
      const Page& survivor = *versions[lottery.pick(versions.size())];
      std::memcpy(&(*torn)[at], &survivor[at], kSectorSize);
    }
    content_.current[number] = torn;
  }
  content_.unflushed.clear();
}

void MemoryDevice::make_unreadable(uint64_t offset, uint64_t size) {
  const MutexLock lock(mutex_);
  for (uint64_t page = offset / kPageSize; page < divide_up(offset + size, kPageSize); ++page) {
    unreadable_pages_.insert(page);
  }
}

void MemoryDevice::drop_writes(bool drop) {
  const MutexLock lock(mutex_);
  drop_writes_ = drop;
}

Bytes MemoryDevice::peek(uint64_t offset, size_t size) const {
  FOSTERFS_CHECK(offset + size <= size_);
  const MutexLock lock(mutex_);
  Bytes bytes(size);
  for (size_t done = 0; done < size;) {
    const size_t skip = (offset + done) % kPageSize;
    const size_t count = std::min(size - done, kPageSize - skip);
    std::memcpy(&bytes[done], &(*content_.page((offset + done) / kPageSize))[skip], count);
    done += count;
  }
  return bytes;
}

void MemoryDevice::poke(uint64_t offset, ByteView bytes) {
  FOSTERFS_CHECK(offset + bytes.size() <= size_);
  const MutexLock lock(mutex_);
  for (size_t done = 0; done < bytes.size();) {
    const uint64_t number = (offset + done) / kPageSize;
    const size_t skip = (offset + done) % kPageSize;
    const size_t count = std::min(bytes.size() - done, kPageSize - skip);
    const auto page = std::make_shared<Page>(*content_.page(number));
    std::memcpy(&(*page)[skip], &bytes[done], count);
    content_.current[number] = page;
    content_.unflushed.erase(number);
    done += count;
  }
}

void MemoryDevice::flip_bit(uint64_t offset) {
  Bytes byte = peek(offset, 1);
  byte[0] ^= 1;
  poke(offset, byte);
}

std::vector<uint64_t> MemoryDevice::written_pages() const {
  const MutexLock lock(mutex_);
  std::vector<uint64_t> offsets;
  offsets.reserve(content_.current.size());
  for (const auto& [number, page] : content_.current) offsets.push_back(number * kPageSize);
  std::sort(offsets.begin(), offsets.end());
  return offsets;
}

size_t MemoryDevice::unflushed_pages() const {
  const MutexLock lock(mutex_);
  return content_.unflushed.size();
}

MemoryDevice::Content MemoryDevice::content() const {
  const MutexLock lock(mutex_);
  return content_;
}

std::shared_ptr<MemoryDevice> MemoryDevice::clone() const {
  auto copy = std::make_shared<MemoryDevice>(path_, size_);
  copy->roll_back(*this);
  return copy;
}

void MemoryDevice::roll_back(const MemoryDevice& earlier) {
  Content content = earlier.content();
  const MutexLock lock(mutex_);
  content_ = std::move(content);
}

}  // namespace fosterfs::testing
