#pragma once

#include "tests/support/manual_runtime.h"
#include "tests/support/memory_device.h"
#include "tests/support/sample_volume.h"
#include "wal/log.h"
#include "wal/membership.h"

namespace fosterfs::testing {

// A formatted and writable log in memory, with nothing above it.
class TestLog final : public wal::LogOwner {
 public:
  explicit TestLog(const Superblock& described = sample_volume());

  // Analyses the device as a mount does, and begins a new epoch.
  void open();
  void crash(uint64_t seed = kLoseUnflushed);
  void checkpoint() const;

  // Appends one batch, and returns the LSN of its first record.
  Lsn append(std::span<const Record> records) const;
  // A batch of data images of `count` pages from `first` on, whose bytes count up from `fill`.
  Lsn append_images(uint64_t first, uint64_t count = 1, uint8_t fill = 1) const;
  uint64_t offset_of(Lsn lsn) const;

  void block_closed() override { ++blocks_closed; }
  void log_failed(const Error& /*error*/) override { ++failures; }

  const Superblock volume;
  wal::Layout layout{volume};
  MemoryDevice device{"log", volume.log_bytes};
  ManualClock clock;
  std::unique_ptr<wal::Membership> membership;
  std::unique_ptr<wal::CheckpointSlots> slots;
  std::unique_ptr<wal::PageTable> table;
  std::unique_ptr<wal::Log> log;

  // What append() does when the log is full, before it tries again.
  std::function<void(wal::LogFull::Lack)> on_shortage = [](wal::LogFull::Lack) {
    fail(ENOSPC, "no room");
  };
  std::atomic<int> blocks_closed = 0;
  std::atomic<int> failures = 0;
};

}  // namespace fosterfs::testing
