// Commits that are large, fail or are cut short, and the space that transactions take.
#include "fs/engine/store/lost_keys.h"
#include "fs/txn/committed_store.h"
#include "fs/txn/sweep.h"
#include "tests/fs/txn/fixture.h"
#include "tests/support/parking_context.h"

namespace fosterfs::testing {
namespace {

constexpr int kFiles = 100;
constexpr uint64_t kExtentBytes = posix::Extent::kPages * kPageSize;

class Install : public TxnTest {
 protected:
  void SetUp() override {
    for (int i = 0; i < kFiles; ++i) files.push_back(file(std::to_string(i), pattern(5000), d));
    remount({.atime = AtimePolicy::kNever});
    before = describe(fs());
  }

  Handle change_all() {
    return begin([&] {
      for (const InodeId id : files) write(id, 4000, std::string(200, 'x'));
      fs().unlink(d, "0");
      file("new", pattern(9000), d);
      fs().tmpfile(d, 0600, kUser);
    });
  }

  // Runs `action` once so many batches are durable.
  void after_batches(int count, const std::function<void()>& action) {
    hooks().before_commit = [this, left = std::make_shared<int>(count), action] {
      if ((*left)-- > 0) return;
      store().make_durable();
      action();
    };
  }

  void crash_in_install() {
    const Handle transaction = change_all();
    after_batches(3, [] { fail(EIO, "the daemon is gone"); });
    EXPECT_ERRNO(EIO, commit(transaction));
  }

  bool has_loser() { return txn::GuardedStore(store(), events()).has_loser(); }
  uint64_t free_pages() { return fs().statfs().free_pages; }

  const InodeId d = directory("d");
  const InodeId bystander = file("bystander", "here");
  std::vector<InodeId> files;
  std::string before;
};

TEST_F(Install, ALoserHoldsUpOnlyItsOwnFilesAndTheFirstRequestRollsItBack) {
  crash_in_install();
  crash();
  ASSERT_TRUE(has_loser());
  EXPECT_EQ(transactions().pending(), 1);
  EXPECT_EQ(problems(), "");

  write(bystander, 0, "HERE");
  EXPECT_EQ(read(bystander), "HERE");
  EXPECT_EQ(read(files.back()), pattern(5000));  // which the install had not reached
  EXPECT_TRUE(has_loser());
  EXPECT_EQ(read(files[1]), pattern(5000));
  EXPECT_FALSE(has_loser());
  reclaim();
  EXPECT_EQ(transactions().pending(), 0);
}

TEST_F(Install, RequestsBehindACommitArePostponedUntilItIsVisible) {
  const Handle transaction = begin([&] {
    for (const InodeId id : files) write(id, 0, "new");
    directory("made");
  });
  fs().load_root();
  const Attributes root = fs().getattr(kRootInode);
  std::vector<std::shared_ptr<const posix::Wakeup>> wakeups;
  after_batches(1, [&] {
    ParkingContext context;
    const auto expect_postponed = [&](FunctionRef<void()> request) {
      ASSERT_FALSE(context.attempt(request));
      EXPECT_FALSE(context.until->fired());
      wakeups.push_back(context.until);
    };
    if (!wakeups.empty()) return;
    expect_postponed([&] { read(files[1]); });
    expect_postponed([&] { fs().getattr(files[1]); });
    expect_postponed([&] { const txn::Transaction::Use use(*transaction); });
    EXPECT_TRUE(context.attempt([&] { EXPECT_EQ(read(bystander), "here"); }));
    EXPECT_EQ(fs().root().attributes, root);
    transaction->forget(files[1], 1);
  });
  commit(transaction);
  hooks().before_commit = nullptr;
  ASSERT_EQ(wakeups.size(), 3);
  for (const auto& wakeup : wakeups) EXPECT_TRUE(wakeup->fired());
  EXPECT_EQ(fs().root().attributes.links, root.links + 1);
}

TEST_F(Install, AnInterruptedCommitIsRolledBackAndOthersAwaitTheirTurnToDoThat) {
  const Handle transaction = change_all();
  ParkingContext committer;
  after_batches(2, [&] { committer.killed = true; });
  EXPECT_THROW(committer.attempt([&] { commit(transaction); }), posix::Interrupted);
  hooks().before_commit = nullptr;

  ParkingContext reader;
  reader.full = {posix::SlowWork::kCleanup};
  EXPECT_FALSE(reader.attempt([&] { read(files[1]); }));
  reader.full.clear();
  reader.killed = true;  // A rollback goes on regardless.
  EXPECT_TRUE(reader.attempt([&] { read(files[1]); }));
  EXPECT_FALSE(has_loser());
  EXPECT_EQ(describe(fs()), before);
}

TEST_F(Install, TheBackgroundRollsALoserBackAndItsOrphansAreNotActedOn) {
  crash_in_install();
  crash();
  scheduler().run("reclaim");
  reclaim();
  EXPECT_FALSE(has_loser());
  EXPECT_EQ(describe(fs()), before);
}

TEST_F(Install, ALoserThatCannotBeRolledBackIsUnseenAndUnchangeable) {
  crash_in_install();
  EXPECT_EQ(describe(fs()), before);
  EXPECT_ERRNO(EIO, write(files[1], 0, "x"));
  EXPECT_TRUE(events().contains("cannot roll back"));
  mount_read_only();
  EXPECT_EQ(describe(fs()), before);
  EXPECT_TRUE(has_loser());
}

TEST_F(Install, ALoserIsNotForgottenBecauseLaterRecordsAreLost) {
  struct LosesTheRest final : txn::ForwardingStore {
    using ForwardingStore::ForwardingStore;
    void scan(KeyView from, KeyView to, Visitor visit) override {
      if (from >= txn::header_key(txn::TxnId(2)))
        throw LostKeys(Error(ErrorKind::kDamage, EIO, "lost"), {Key(from)});
      below().scan(from, to, visit);
    }
  };
  const Key key = posix::inode_key(files[1]);
  const std::optional<Bytes> committed = store().get(key);
  crash_in_install();
  ASSERT_NE(store().get(key), committed);
  LosesTheRest damaged(store());
  EXPECT_EQ(txn::CommittedStore(damaged).get(key), committed);
  EXPECT_EQ(txn::GuardedStore(damaged, events()).get(key), committed);
  EXPECT_TRUE(events().contains("records of transactions are lost"));
}

TEST_F(Install, ARollbackResumesAfterEachBatch) {
  crash_in_install();
  int crashes = 0;
  for (crash(); has_loser(); crash(), ++crashes) {
    after_batches(1, [] { fail(EIO, "the daemon is gone"); });
    EXPECT_EQ(describe(fs()), before);
    EXPECT_EQ(problems(), "");
    fs().fsync();
  }
  EXPECT_EQ(crashes, 3);
}

TEST_F(Install, SettlingOfflineLeavesNothing) {
  crash_in_install();
  txn::settle_all(store());
  EXPECT_EQ(check().pending_orphans, 0);
  store().make_durable();
  crash();
  EXPECT_EQ(describe(fs()), before);
}

TEST_F(Install, ACommitIsDurableWhenItReturns) {
  commit(change_all());
  const std::string after = describe(fs());
  EXPECT_NE(after, before);
  crash();
  EXPECT_EQ(describe(fs()), after);
}

TEST_F(Install, ANameThatItHasChangedMustBeLookedUpUntilTheCachesAreDropped) {
  const Handle transaction = begin([&] {
    file("new", "", d);
    for (const char* name : {"1", "2", "3"}) fs().unlink(d, name);
  });
  transactions().commit(*transaction, [&](const txn::WriteSet& /*changes*/) {
    EXPECT_ERRNO(ESTALE, fs().rename(d, "new", d, "other"));
    EXPECT_ERRNO(ESTALE, fs().rename(d, "0", d, "1"));
    EXPECT_ERRNO(ESTALE, fs().unlink(d, "new"));
    EXPECT_ERRNO(ESTALE, file("2", "", d));
    fs().rename(d, "0", d, "unrelated");
    EXPECT_TRUE(find("new", d));
    fs().rename(d, "new", d, "other");
  });
  EXPECT_TRUE(file("3", "", d));
}

TEST_F(Install, MoreDataThanTheCacheAndTheLogHoldIsNotCopiedAgain) {
  const std::string content = pattern(24 * kMiB);
  const Handle transaction = begin([&] { write(files[0], 0, content); });
  const Lsn staged = store().end_lsn();
  commit(transaction);
  EXPECT_LT(store().end_lsn() - staged, kMiB);
  crash();
  EXPECT_EQ(read(files[0], 0, content.size()), content);
}

TEST_F(Install, OneBlockOfALargeFileStagesOneBlock) {
  write(files[0], 0, pattern(16 * kMiB));
  const uint64_t free = free_pages();
  const Handle transaction = begin([&] { write(files[0], 8 * kMiB + 1, "x"); });
  EXPECT_LE(free - free_pages(), 2);
  commit(transaction);
  EXPECT_EQ(changes.files.at(files[0]).first, 8 * kMiB);
  EXPECT_EQ(changes.files.at(files[0]).end, 8 * kMiB + kExtentBytes);
}

TEST_F(Install, AbandonedSpaceIsThereForTheNextWrite) {
  const std::string most = pattern(40 * kMiB);
  transactions().abort(*begin([&] { file("new", most); }));
  begin([&] { write(files[0], 0, most); });
  fs().fsync();
  crash();
  write(files[1], 0, most);
  EXPECT_FALSE(find("new"));
}

TEST_F(Install, ACommitWithoutRoomIsRefusedUnharmed) {
  const Handle transaction = change_all();
  const InodeId filler = file("filler");
  EXPECT_ERRNO(ENOSPC,
               for (uint64_t at = 0;; at += kPageSize) write(filler, at, pattern(kPageSize)));
  EXPECT_THROW(commit(transaction), txn::NoRoom);
  truncate(filler, 0);
  commit(transaction);
  EXPECT_EQ(read(files[1], 4000, 1), "x");
}

TEST_F(Install, AShortageBeforeTheFirstBatchLeavesTheTransactionOpen) {
  const Handle transaction = change_all();
  after_batches(0, [] { fail(ENOSPC, "the archive is full"); });
  EXPECT_THROW(commit(transaction), txn::NoRoom);
  hooks().before_commit = {};
  EXPECT_EQ(describe(fs()), before);
  commit(transaction);
  EXPECT_EQ(read(files[1], 4000, 1), "x");
}

TEST_F(Install, AViewOfAFullVolumeTakesTheReserveOnlyToDeleteItsOwnFiles) {
  const Handle transaction = begin([&] { file("own", pattern(kMiB)); });
  const InodeId filler = file("filler");
  EXPECT_ERRNO(ENOSPC,
               for (uint64_t at = 0;; at += kPageSize) write(filler, at, pattern(kPageSize)));
  within(*transaction, [&] {
    EXPECT_ERRNO(ENOSPC, for (int i = 0; i < kFiles; ++i) fs().unlink(d, std::to_string(i)));
    const uint64_t full = free_pages();
    truncate(find("own"), 0);
    EXPECT_GT(free_pages(), full);
  });
  transactions().abort(*transaction);
}

TEST_F(Install, SpaceThatWaitedForADeadLogReturnsWithANewOne) {
  const uint64_t free_before = free_pages();
  const Handle transaction = begin([&] { file("staged", pattern(4 * kMiB)); });
  const InodeId unlinked = file("unlinked", pattern(4 * kMiB));
  fs().unlink(kRootInode, "unlinked");
  fs().fsync();
  reclaim();
  test_volume().log->die();
  test_volume().scheduler().run("probe-log");
  fs().forget(unlinked, 1);
  transactions().abort(*transaction);
  reclaim();
  test_volume().log = std::make_shared<MemoryDevice>("new log", test_volume().log->size());
  test_volume().volume().replace_log(test_volume().log);
  scheduler().run_for(std::chrono::minutes(1));
  EXPECT_GT(free_pages() + (kMiB / kPageSize), free_before);
}

TEST_F(Install, PagesOfTheViewBetweenThoseOfTheVolumeAreFreed) {
  const InodeId id = file("striped", pattern(600 * kPageSize));
  for (uint64_t page = 1; page < 600; page += 2)
    fs().fallocate(id, page * kPageSize, kPageSize, {FallocateMode::kPunch});
  commit(begin([&] {
    for (uint64_t page = 1; page < 600; page += 2) write(id, page * kPageSize, "x");
    truncate(id, 0);
  }));
  EXPECT_EQ(fs().getattr(id).blocks, 0);
}

// The walk has passed the file, and has yet to reach the records of transactions.
TEST_F(Install, ANewArchiveGetsThePagesThatACommitMovesBehindItsWalk) {
  test_volume().options.volume.find_refs = txn::data_refs;
  file("long", pattern(12 * kMiB));
  remount();
  const Handle transaction = begin([&] { write(files[0], 0, pattern(5000, 7)); });
  TestVolume& volume = test_volume();
  volume.archive->die(EIO);
  volume.archive = std::make_shared<MemoryStore>("second");
  volume.volume().replace_archive(volume.archive);
  do {
    volume.scheduler().run("seed");
    ASSERT_EQ(volume.status().state, VolumeState::kRestoring);
  } while (volume.status().seed.done_bytes < 4 * kMiB);
  commit(transaction);
  reclaim();
  volume.run_background();
  volume.volume().fail_data("the archive is to be tested");
  remount();
  EXPECT_EQ(read(files[0]), pattern(5000, 7));
}

}  // namespace
}  // namespace fosterfs::testing
