// A log in memory that is also the model of what an archive must answer.
#pragma once

#include <gtest/gtest.h>

#include <deque>
#include <map>
#include <optional>

#include "archive/archive.h"
#include "tests/support/errors.h"
#include "tests/support/memory_store.h"

namespace fosterfs::archive {

using testing::Dice;
using testing::error_of;
using testing::Io;
using testing::IoKind;
using testing::MemoryStore;

// All of each record, in a form that a failed comparison can print.
using Summary = std::vector<std::string>;
Summary summarise(std::span<const Record> records);
Summary summarise(const PageChain& chain);

// Thread-safe.
class FakeLog final : public wal::BlockSource {
 public:
  explicit FakeLog(uint64_t seed = 1) : dice_(seed) {}

  // Adds a record to the open block.
  Lsn add(uint64_t page, RecordType type, size_t size, bool compressible = false);
  Lsn add(Record record);
  Lsn add_image(uint64_t page, size_t size = kPageSize) {
    return add(page, RecordType::kDataImage, size);
  }
  // Makes the open block durable.
  void close(bool consistent = true, Duration elapsed = std::chrono::milliseconds(300));
  // Blocks of all kinds, for pages spread over several tombstone spans. The last is consistent.
  void add_random_blocks(size_t count);

  void scan(Lsn from, FunctionRef<bool(const wal::Block&)> visit) override;

  Lsn end() const;
  std::vector<PageId> pages() const;
  Summary chain(PageId page, Lsn until) const;
  // Every record, in the order of a run.
  Summary sorted() const;

 private:
  struct StoredBlock {
    wal::Block block;
    std::vector<Record> records;
  };

  Dice dice_;  // for the one thread that adds
  mutable Mutex mutex_{LockRank::kUnchecked};
  std::deque<Bytes> payloads_ FOSTERFS_GUARDED_BY(mutex_);
  std::deque<StoredBlock> blocks_ FOSTERFS_GUARDED_BY(mutex_);
  std::vector<Record> open_ FOSTERFS_GUARDED_BY(mutex_);
  std::map<PageId, std::vector<Record>> history_ FOSTERFS_GUARDED_BY(mutex_);
  Lsn end_ FOSTERFS_GUARDED_BY(mutex_) = wal::kFirstLsn;
  Lsn next_ FOSTERFS_GUARDED_BY(mutex_) = wal::kFirstLsn;
  WallTime time_ FOSTERFS_GUARDED_BY(mutex_);
};

Superblock test_volume(uint8_t id = 1);

// Small enough that a few hundred records fill many blocks, leaves, parts and caches.
Tuning tiny_tuning();

// A formatted archive, and the log that feeds it.
struct Rig {
  explicit Rig(const Tuning& bounds = tiny_tuning(), uint64_t seed = 1);

  void reopen(Access access = Access::kReadWrite);
  void archive_all();
  void merge_all() const;
  // Archives one run, with an image of each of the pages.
  void add_run(uint64_t first_page, uint64_t count, size_t size = kPageSize);

  std::vector<std::string> run_files();
  // What a scan of `range` visits.
  std::map<PageId, Summary> scan(PageRange range = {PageId(), 2048}) const;
  // The damage that a whole verification finds.
  std::vector<std::string> verify() const;
  // Compares every page's chain, and a scan, with the log up to the archive's end.
  void expect_matches_log() const;
  // The store holds the identity and the current runs, and nothing else.
  void expect_no_litter() const;

  Tuning tuning;
  Superblock volume = test_volume();
  FakeLog log;
  MemoryStore store{"/archive"};
  uint64_t empty_size = 0;
  std::unique_ptr<Archive> archive;
};

// Counts a store's I/O while it lives. For one thread.
struct IoCounter {
  explicit IoCounter(MemoryStore& counted);
  ~IoCounter() { store.set_hook({}); }

  MemoryStore& store;
  uint64_t reads = 0;
  uint64_t bytes_read = 0;
  uint64_t bytes_written = 0;
  uint64_t opens = 0;
  uint64_t mutations = 0;
};

}  // namespace fosterfs::archive
