#pragma once

#include <gtest/gtest.h>

#include "fs/engine/tree/foster_tree.h"
#include "tests/restore/fake_copies.h"
#include "tests/wal/test_log.h"

namespace fosterfs::testing {

// Reads a device as it is, and rebuilds nothing.
class DeviceLoader final : public PageLoader {
 public:
  explicit DeviceLoader(Device& device) : device_(device) {}

  Loaded load(const PageVersion& expected, MutableBytes into) override {
    const ReadOp op{expected.page.value() * kPageSize, into};
    device_.read({&op, 1});
    return {Node(into).lsn()};
  }
  bool load_unverified(std::span<const PageId> /*pages*/,
                       std::span<const MutableBytes> /*into*/) override {
    return false;
  }
  std::optional<Lsn> verify(const PageVersion& /*expected*/, ByteView /*bytes*/) const override {
    return std::nullopt;
  }
  bool has_whole_device() const override { return true; }
  bool can_write_back() const override { return true; }

 private:
  Device& device_;
};

// Hands out each page once, and keeps its books in memory.
class CountingLedger final : public Ledger {
 public:
  PageClaim claim_node(TreeId /*tree*/, Urgency /*urgency*/) override {
    if (full) fail(ENOSPC, "the volume is full");
    return {{{PageId(next_++), 1}}, [](std::span<const PageRange>) {}};
  }
  void stage(MiniTransaction& mtr, const SpaceDelta& delta) override {
    for (const PageRange& range : delta.freed) mtr.free(range);
    mtr.on_commit([this, change = std::ssize(delta.allocated) - std::ssize(delta.freed)] {
      pages += change;
    });
  }

  std::atomic<int64_t> pages = 0;
  bool full = false;

 private:
  std::atomic<uint64_t> next_ = 100;
};

// Two empty trees on a small pool, a log and a device, with no volume around them.
class TreeFixture : public ::testing::Test {
 protected:
  static constexpr uint64_t kPages = 16384;

  TreeFixture() {
    MiniTransaction mtr(context);
    for (const TreeId id : {TreeId::kFiles, TreeId::kFreeSpace}) {
      mtr.include_new(Descent::root_of(id), id);
    }
    FOSTERFS_CHECK(mtr.begin());
    mtr.commit();
  }

  // The ring is long enough that no test needs a checkpoint.
  static Superblock roomy_volume() {
    Superblock volume = sample_volume();
    volume.log_bytes = 256 * kMiB;
    return volume;
  }

  // Leaves every node on the device alone.
  void empty_pool() {
    write_back.clean_all();
    pool.discard({PageId(), kPages});
  }

  TestLog test{roomy_volume()};
  FakeData data{kPages};
  DeviceLoader loader{*data.device};
  BufferPool pool{64 * kPageSize, loader, *test.table};
  WriteBack write_back{test.volume, pool, *test.log, *test.table, data};
  const PageContext context{pool, write_back, *test.log, *test.table};
  CountingLedger ledger;
  FosterTree tree{context, TreeId::kFiles, ledger};
  FosterTree space_tree{context, TreeId::kFreeSpace, ledger};
};

}  // namespace fosterfs::testing
