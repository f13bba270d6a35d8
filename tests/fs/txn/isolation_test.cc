// What a transaction sees, what others see of it, and when it conflicts.
#include <set>
#include <thread>

#include "tests/fs/posix/driver.h"
#include "tests/fs/txn/fixture.h"

namespace fosterfs::testing {
namespace {

using Names = std::vector<std::string>;

class Isolation : public TxnTest {
 protected:
  Isolation() : TxnTest(256 * kMiB) {}

  Names diff(const Handle& transaction, size_t per_call) {
    std::set<std::string> lines;
    Key cursor;
    do {
      size_t taken = 0;
      cursor = txn::Transaction::Use(*transaction)
                   .diff(cursor, [&](txn::Difference kind, const std::string& path) {
                     if (++taken > per_call) return false;
                     lines.insert(path + " " + "AMD"[static_cast<int>(kind)]);
                     return true;
                   });
    } while (!cursor.empty());
    return {lines.begin(), lines.end()};
  }

  const InodeId a = file("a", "1");
  const InodeId b = file("b", "1");
  const InodeId d = directory("d");
};

class View : public TxnTest, public ::testing::WithParamInterface<uint64_t> {
 protected:
  View() : TxnTest(256 * kMiB) {}
};

TEST_P(View, IsAWholeFileSystemThatOthersSeeOnlyOnceItCommits) {
  Driver driver(GetParam(), fs(), clock());
  for (int round = 0; round < 8; ++round) {
    for (int i = 0; i < 40; ++i) driver.step();
    // A crash leaves cuts pending, which the volume then frees under the view.
    fs().fsync();
    crash();
    const std::string before = describe(fs());
    Driver in_view = driver;
    const Handle transaction = begin([&] { in_view.remounted(fs()); });
    for (int i = 0; i < 120; ++i) {
      within(*transaction, [&] { in_view.step(); });
      if (i % 20 == 19) scheduler().run_one(i);
    }
    within(*transaction, [&] { in_view.compare_all(); });
    ASSERT_EQ(describe(fs()), before);
    ASSERT_EQ(problems(), "");
    if (round % 3 == 2) {
      transactions().abort(*transaction);
    } else {
      commit(transaction);
      std::destroy_at(&driver);
      std::construct_at(&driver, in_view);
    }
    ASSERT_EQ(problems(), "");
    driver.remounted(fs());
  }
}

INSTANTIATE_TEST_SUITE_P(Seeds, View, ::testing::Range<uint64_t>(0, 6));

TEST_F(Isolation, NoDirtyRead) {
  const Handle writer = begin([&] { write(a, 0, "2"), file("new"); });
  const Handle reader = begin([&] {
    EXPECT_EQ(read(a), "1");
    EXPECT_FALSE(find("new"));
  });
  EXPECT_EQ(read(a), "1");
  EXPECT_FALSE(find("new"));
  within(*writer, [&] { EXPECT_EQ(read(a), "2"); });
  EXPECT_EQ(conflict_of(reader), "");
  EXPECT_EQ(conflict_of(writer), "");
  EXPECT_EQ(read(a), "2");
}

TEST_F(Isolation, NoLostUpdate) {
  const Handle first = begin([&] { read(a); });
  const Handle second = begin([&] { write(a, 0, read(a) + "s"); });
  EXPECT_EQ(conflict_of(second), "");
  within(*first, [&] { write(a, 0, "1f"); });
  EXPECT_TRUE(first->doomed());
  EXPECT_EQ(conflict_of(first), "/a");
  EXPECT_EQ(read(a), "1s");
  EXPECT_ERRNO(ESTALE, within(*first, [] {}));
}

TEST_F(Isolation, NoReadSkew) {
  const Handle reader = begin([&] { read(a); });
  commit(begin([&] { write(a, 0, "0"), write(b, 0, "2"); }));
  within(*reader, [&] { read(b); });
  EXPECT_EQ(conflict_of(reader), "/a");
}

TEST_F(Isolation, NoWriteSkew) {
  const Handle first = begin([&] { read(b), write(a, 0, "0"); });
  const Handle second = begin([&] { read(a), write(b, 0, "0"); });
  EXPECT_EQ(conflict_of(first), "");
  EXPECT_EQ(conflict_of(second), "/a");
  EXPECT_EQ(read(b), "1");
}

TEST_F(Isolation, NoPhantom) {
  const Handle lister = begin([&] { names(d), write(a, 0, "0"); });
  const Handle prober = begin([&] { find("x", d), write(b, 0, "0"); });
  const Handle remover = begin([&] { fs().rmdir(kRootInode, "d"); });
  file("x", "", d);
  EXPECT_EQ(conflict_of(lister), "/d");
  EXPECT_EQ(conflict_of(prober), "/d/x");
  EXPECT_EQ(conflict_of(remover), "/d");

  const Handle refused = begin([&] { EXPECT_ERRNO(ENOTEMPTY, fs().rmdir(kRootInode, "d")); });
  const Handle creator = begin([&] { file("y", "", d); });
  fs().unlink(d, "x");
  EXPECT_EQ(conflict_of(refused), "/d");
  fs().rmdir(kRootInode, "d");
  EXPECT_NE(conflict_of(creator), "");
}

TEST_F(Isolation, ANameThatWasSeenToComeAndGoIsAConflict) {
  const Handle watcher = begin([&] { find("x"); });
  file("x");
  within(*watcher, [&] { EXPECT_ERRNO(EEXIST, file("x")); });
  fs().unlink(kRootInode, "x");
  EXPECT_EQ(conflict_of(watcher), "/x");
}

TEST_F(Isolation, TwoRenamesNeverFormACycle) {
  const InodeId e = directory("e");
  const InodeId in_d = directory("in", d);
  const InodeId in_e = directory("in", e);
  const Handle first = begin([&] { fs().rename(kRootInode, "d", in_e, "d"); });
  const Handle second = begin([&] { fs().rename(kRootInode, "e", in_d, "e"); });
  EXPECT_EQ(conflict_of(first), "");
  EXPECT_EQ(conflict_of(second), "/e/in/d");
}

TEST_F(Isolation, ADirectorysPermissionsAreRead) {
  fs().setxattr(d, "user.rule", as_bytes("1"));
  const Handle by_rule = begin([&] { fs().getxattr(d, "user.rule"); });
  fs().setxattr(d, "user.rule", as_bytes("2"));
  EXPECT_EQ(conflict_of(by_rule), "/d");
  const Handle by_mode = begin([&] { file("x", "", d); });
  fs().setattr(d, {.mode = 0500});
  EXPECT_EQ(conflict_of(by_mode), "/d");
}

TEST_F(Isolation, DifferentNamesInOneDirectoryAllCommit) {
  file("old", "", d);
  tick();
  const Handle first = begin([&] { directory("x", d), fs().unlink(d, "old"); });
  const Handle second = begin([&] { directory("y", d); });
  const Timestamp later = tick();
  file("z", "", d);
  read(a);
  EXPECT_EQ(conflict_of(second), "");
  const Timestamp seen = fs().getattr(d).mtime;
  EXPECT_EQ(conflict_of(first), "");
  EXPECT_EQ(names(d), (Names{".", "..", "x", "y", "z"}));
  EXPECT_EQ(fs().getattr(d).links, 4);
  EXPECT_GT(seen, later);
  EXPECT_GT(fs().getattr(d).mtime, seen);
}

TEST_F(Isolation, APlainReadIsNoConflictAndKeepsItsAtime) {
  const Handle writer = begin([&] { write(a, 0, "2"); });
  const Timestamp when = tick();
  read(a);
  EXPECT_EQ(conflict_of(writer), "");
  EXPECT_EQ(fs().getattr(a).atime, when);
}

TEST_F(Isolation, ADoomedViewNeverReadsAPageThatWasFreed) {
  write(a, 0, pattern(8 * kPageSize));
  const Handle doomed = begin([&] { write(a, 0, "x"); });
  truncate(a, 0);
  write(b, 0, std::string(8 * kPageSize, 'b'));
  write(a, 7 * kPageSize, "y");
  within(*doomed, [&] { EXPECT_EQ(read(a, kPageSize, 4), std::string(4, '\0')); });
  EXPECT_EQ(test_volume().status().pages_repaired, 0);
  EXPECT_EQ(transactions().abort(*doomed), "/a");
}

TEST_F(Isolation, AFileThatIsOpenOutsideOutlivesItsDeletion) {
  write(a, 0, pattern(3 * kPageSize));
  commit(begin([&] { fs().unlink(kRootInode, "a"); }));
  reclaim();
  EXPECT_EQ(read(a), pattern(3 * kPageSize));
  const uint64_t inodes = fs().statfs().used_inodes;
  fs().forget(a, 1);
  EXPECT_EQ(fs().statfs().used_inodes, inodes - 1);
}

TEST_F(Isolation, AnAppendThatMissedACommitGoesToTheNewEnd) {
  EXPECT_EQ(fs().append(b, 0, as_bytes("x"), SetIdBits::kKeep), 0);
  commit(begin([&] { write(a, 1, "23"); }));
  EXPECT_EQ(fs().append(a, 1, as_bytes("4"), SetIdBits::kKeep), 3);
  EXPECT_EQ(read(a), "1234");
}

TEST_F(Isolation, ADiffNamesEachChangeAndDependsOnNothing) {
  file("gone", "", d);
  const InodeId same = file("same");
  const Handle transaction = begin([&] {
    write(a, 0, "2");
    read(same);
    fs().rename(kRootInode, "b", directory("new"), "moved");
    fs().unlink(d, "gone");
    file("brief");
    fs().unlink(kRootInode, "brief");
  });
  const Names expected{"/a M", "/b D", "/d/gone D", "/new A", "/new/moved A"};
  EXPECT_EQ(diff(transaction, 100), expected);
  EXPECT_EQ(diff(transaction, 1), expected);
  file("unrelated", "", d);
  EXPECT_EQ(conflict_of(transaction), "");
}

TEST_F(Isolation, LimitsRefuseCleanlyAndAreGivenBack) {
  remount({}, {.open_transactions = 2, .dependencies = 10});
  const Handle greedy =
      begin([&] { EXPECT_ERRNO(EDQUOT, for (int i = 0; i < 10; ++i) file(std::to_string(i))); });
  const Handle second = transactions().begin();
  EXPECT_ERRNO(EMFILE, transactions().begin());
  EXPECT_ERRNO(E2BIG, commit(greedy));
  EXPECT_FALSE(find("0"));
  within(*second, [&] {
    const InodeId own = directory("own");
    for (int i = 0; i < 100; ++i) file(std::to_string(i), "", own);
  });
  EXPECT_EQ(conflict_of(second), "");
  mount_read_only();
  EXPECT_ERRNO(EROFS, transactions().begin());
}

TEST_F(Isolation, RightsThatAreTakenAwayAreGoneInAViewThatHasChangedTheFile) {
  const Handle transaction = begin([&] { file("new", "", d); });
  fs().setattr(d, {.mode = 0700, .uid = 0});
  within(*transaction, [&] {
    EXPECT_EQ(fs().getattr(d).mode, S_IFDIR | 0700);
    EXPECT_EQ(fs().getattr(d).owner.uid, 0);
  });
  EXPECT_EQ(conflict_of(transaction), "/d");
}

using IsolationThreads = Isolation;

// Each commit grows many files, in several batches, against a reader that takes no locks.
TEST_F(IsolationThreads, CommitsAddUpAndAreNeverSeenInPart) {
  constexpr int kWriters = 3;
  constexpr uint64_t kRounds = 40;
  constexpr int kFiles = 30;
  std::vector<InodeId> files;
  files.reserve(kFiles);
  for (int i = 0; i < kFiles; ++i) files.push_back(file(std::to_string(i), "", d));
  FileSystem& plain = fs();
  std::atomic<int> running = kWriters;
  std::atomic<int> batches = 0;
  hooks().before_commit = [&] {
    if (++batches % 97 == 0) fail(EDQUOT, "this one is to be rolled back");
  };
  const auto increment = [&] {
    const Handle transaction = transactions().begin();
    const Error failure = error_of([&] {
      const txn::Transaction::Use use(*transaction);
      for (const InodeId id : files)
        use.files().setattr(id, {.size = use.files().getattr(id).size + 1});
    });
    if (failure.code() == 0)
      return error_of([&] { transactions().commit(*transaction, [](const auto&) {}); }).code() == 0;
    transactions().abort(*transaction);
    return false;
  };
  std::vector<std::jthread> writers;
  writers.reserve(kWriters);
  for (int i = 0; i < kWriters; ++i) {
    writers.emplace_back([&] {
      for (uint64_t done = 0; done < kRounds;) done += increment() ? 1 : 0;
      --running;
    });
  }
  while (running > 0) {
    const uint64_t first = plain.getattr(files.front()).size;
    ASSERT_GE(plain.getattr(files.back()).size, first);
    scheduler().run_one(0);
  }
  writers.clear();
  hooks().before_commit = {};
  for (const InodeId id : files) EXPECT_EQ(plain.getattr(id).size, kWriters * kRounds);
}

}  // namespace
}  // namespace fosterfs::testing
