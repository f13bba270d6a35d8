// What a commit does to the kernel's caches, and what faults and history make of it.
#include <random>

#include "tests/mount/load.h"
#include "tests/mount/shared_mapping.h"
#include "tests/mount/txn_test.h"

namespace fosterfs::testing {
namespace {

using TxnCaches = TxnMountTest;

class TxnFaults : public TxnMountTest {
 protected:
  static std::string name_of(const std::string& root, int file) {
    return fmt::format("{}/file{}", root, file);
  }

  // Every tenth has pages of its own.
  static void write_version(const std::string& root, int files, int version) {
    for (int file = 0; file < files; ++file) {
      write_file(name_of(root, file),
                 fmt::format("{:<{}}", version, file % 10 == 0 ? 2 * kPageSize : 8));
    }
  }

  // Throws unless all files have the same.
  static int read_version(const std::string& root, int files) {
    const int version = std::stoi(read_file(name_of(root, 0)));
    for (int file = 1; file < files; ++file) {
      const int other = std::stoi(read_file(name_of(root, file)));
      if (other != version) fail(EIO, "file {} has version {}, not {}", file, other, version);
    }
    return version;
  }

  void commit_version(int files, int version) const {
    const std::string view = begin();
    write_version(view, files, version);
    fosterfs({"txn", "commit", view});
  }
};

TEST_F(TxnCaches, NothingOldShowsOnceCommitReturns) {
  shell("mkdir folder; seq 9999 >data; echo 1 >grows; echo old >replaced; : >gone; : >mode");
  const FileDescriptor data = open_file(at("data"), O_RDWR);
  const FileDescriptor replaced = open_file(at("replaced"), O_RDONLY);
  const FileDescriptor appending = open_file(at("grows"), O_WRONLY | O_APPEND);
  const SharedMapping mapping(data, kPageSize);
  const auto look = [&] {
    return shell(R"(head -1 data; cat grows replaced; stat -c '%s %a %h' grows mode folder
                    test -e gone || echo no; test ! -e folder/new || echo yes; ls folder
                    getfattr -d mode)");
  };
  const std::string before = look();
  EXPECT_EQ(mapping.bytes().front(), '1');

  const std::string view = begin();
  shell(fmt::format(R"(cd '{}'; printf X 1<>data; echo 2 >>grows; echo new >t; mv t replaced
                       rm gone; mkdir folder/new; chmod 600 mode; setfattr -n user.a -v b mode)",
                    view));
  EXPECT_EQ(look(), before);
  ASSERT_EQ(commit(view).status, 0);
  check(::write(appending.get(), "3\n", 2));
  EXPECT_EQ(look(),
            "X\n1\n2\n3\nnew\n6 644 1\n0 600 1\n3 755 3\nno\nyes\nnew\n"
            "# file: mode\nuser.a=\"b\"\n\n");
  EXPECT_EQ(mapping.bytes().front(), 'X');
  EXPECT_EQ(read_all(replaced), "old\n");
}

TEST_F(TxnCaches, ACommitTakesWhatIsOnlyInAMapping) {
  write_file(at("file"), std::string(kPageSize, 'o'));
  const std::string view = begin();
  const FileDescriptor file = open_file(view + "/file", O_RDWR);
  SharedMapping mapping(file, kPageSize);
  mapping.store(0, "new");
  ASSERT_EQ(commit(view).status, 0);
  EXPECT_EQ(read_file(at("file")).substr(0, 4), "newo");
  EXPECT_EQ(errno_of(::pwrite(file.get(), "x", 1, 0)), ESTALE);
}

TEST_F(TxnCaches, ACommitFailsIfAMappingCouldNotBeWritten) {
  write_noise(at("file"), 1, kMiB);
  const std::string view = begin();
  write_file(view + "/other", "");
  const FileDescriptor file = open_file(view + "/file", O_RDWR);
  SharedMapping mapping(file, kMiB);
  shell("fallocate -l 240M filler; ! cat /dev/zero >rest");
  mapping.store(0, std::string(kMiB, 'x'));
  EXPECT_EQ(errno_of(::fsync(file.get())), ENOSPC);
  shell("truncate -s 0 filler");
  EXPECT_NE(commit(view).err.find("part of it is missing"), std::string::npos);
  EXPECT_FALSE(exists(at("other")));
  verify_noise(at("file"), 1, kMiB);
}

TEST_F(TxnCaches, AMappedFileThatAnotherHasDeletedIsAConflict) {
  write_file(at("file"), std::string(kPageSize, 'o'));
  const std::string view = begin();
  const FileDescriptor file = open_file(view + "/file", O_RDWR);
  SharedMapping mapping(file, kPageSize);
  mapping.store(0, "new");
  check(::unlink(at("file").c_str()));
  const Outcome outcome = commit(view);
  EXPECT_EQ(outcome.status, kConflict);
  EXPECT_NE(outcome.err.find("/file"), std::string::npos) << outcome.err;
}

// The other files draw out the time from the install until the kernel has dropped the two names.
TEST_F(TxnCaches, PlainRequestsThatRaceACommitActOnWhatItHasMade) {
  shell("touch $(seq 300)");
  for (int round = 0; round < 3; ++round) {
    shell("rm -f moved zz; echo old >z");
    const std::string view = begin();
    shell(fmt::format("cd '{}'; touch $(seq 300); echo new >t; mv t z; echo new >zz", view));
    EXPECT_FALSE(exists(at("zz")));
    struct stat before{};
    check(::stat(at("1").c_str(), &before));
    Process committing({program("fosterfs"), "txn", "commit", view});
    for (struct stat now = before; now.st_mtim.tv_nsec == before.st_mtim.tv_nsec;) {
      check(::stat(at("1").c_str(), &now));
    }
    check(::rename(at("z").c_str(), at("moved").c_str()));
    EXPECT_EQ(read_all(open_file(at("zz"), O_RDONLY | O_CREAT)), "new\n");
    EXPECT_EQ(committing.wait().status, 0);
    EXPECT_EQ(read_file(at("moved")), "new\n");
  }
}

TEST_F(TxnCaches, NoNameCrossesTheEdgeOfAView) {
  write_file(at("file"), "");
  const std::string view = begin();
  EXPECT_EQ(errno_of(::rename(at("file").c_str(), (view + "/moved").c_str())), EXDEV);
  EXPECT_EQ(errno_of(::link((view + "/file").c_str(), at("link").c_str())), EXDEV);
  fosterfs({"txn", "abort", view});
}

TEST_F(TxnCaches, CommitsGetAlongWithBusyReadersAndWriters) {
  shell("mkdir folder; echo 0 >folder/file");
  Repeater reader([&] { names_in(at("folder")), read_file(at("folder/file")); });
  Repeater writer([&] {
    write_file(at("folder/other"), "x");
    check(::unlink(at("folder/other").c_str()));
  });
  for (int round = 1; round <= 100; ++round) {
    const std::string view = begin();
    const std::string text(static_cast<size_t>(round) * 100, 'x');
    write_file(view + "/folder/new", text);
    const std::string target = view + "/folder/file";
    if (round % 2 == 0) write_file(target, text);
    if (round % 2 != 0) check(::rename((view + "/folder/new").c_str(), target.c_str()));
    ASSERT_EQ(commit(view).err, "");
    ASSERT_EQ(read_file(at("folder/file")).size(), text.size());
  }
  EXPECT_EQ(reader.stop() + writer.stop(), "");
}

TEST_F(TxnFaults, AKillDuringACommitLeavesAllOrNothing) {
  using Clock = std::chrono::steady_clock;
  const int files = full_size() ? 5000 : 1000;
  const int rounds = full_size() ? 30 : 5;
  std::minstd_rand dice(std::random_device{}());
  write_version(mount_point(), files, 0);
  Clock::duration whole{};
  std::map<std::string, int> outcomes;
  for (int round = 1, version = 0; round <= rounds; ++round) {
    const std::string view = begin();
    write_version(view, files, round);
    fosterfs({"sync", mount_point()});
    const Clock::time_point start = Clock::now();
    Process committing({program("fosterfs"), "txn", "commit", view});
    {
      // Brings the install to the log in pieces.
      const FileDescriptor root = open_file(mount_point(), O_RDONLY);
      const Clock::time_point end = start + whole * (dice() % 100) / 100;
      while (committing.running() && (round == 1 || Clock::now() < end)) {
        check(::fsync(root.get()));
      }
    }
    if (round == 1) whole = Clock::now() - start;
    kill_daemon();
    const bool succeeded = committing.wait().status == 0;
    const bool pending =
        Status(fosterfs({"status", "--json", log()})).number("/restart/transactions_pending") > 0;
    fsck();
    mount();
    const int found = read_version(mount_point(), files);
    ASSERT_TRUE(found == round || (found == version && pending && !succeeded)) << found;
    ++outcomes[succeeded ? "acknowledged" : found == round ? "all" : "nothing"];
    version = found;
    wait_until("it is undone",
               [&] { return status().number("/restart/transactions_pending") == 0; });
  }
  for (const auto& [outcome, count] : outcomes) fmt::print("{}: {}\n", outcome, count);
}

TEST_F(TxnFaults, OneLargerThanCacheAndLogOutlivesTheDataDevice) {
  write_noise(at("old"), 1, 20 * kMiB);
  const std::string view = begin();
  write_noise(view + "/old", 2, 20 * kMiB);
  fosterfs({"fail", mount_point()});
  write_noise(view + "/new", 3, 20 * kMiB);
  commit_version(10, 1);
  verify_noise(at("old"), 1, 20 * kMiB);
  fosterfs({"replace", mount_point(), scratch("replacement")});
  ASSERT_EQ(commit(view).err, "");
  wait_for_state("healthy");
  remount();
  verify_noise(at("old"), 2, 20 * kMiB);
  verify_noise(at("new"), 3, 20 * kMiB);
  EXPECT_EQ(read_version(mount_point(), 10), 1);
  EXPECT_EQ(status().number("/pages_repaired"), 0);
}

TEST_F(TxnFaults, MarksAndBackupsShowWholeTransactions) {
  constexpr int kFiles = 300;
  write_version(mount_point(), kFiles, 0);
  int marks = 0;
  for (int version = 1; version <= 3; ++version) {
    const std::string view = begin();
    write_version(view, kFiles, version);
    fosterfs({"mark", mount_point(), fmt::format("mark{}", marks++)});
    Process committing({program("fosterfs"), "txn", "commit", view});
    fosterfs({"mark", mount_point(), fmt::format("mark{}", marks++)});
    EXPECT_EQ(committing.wait().status, 0);
  }
  fosterfs({"backup", mount_point(), scratch("backup")});
  unmount();
  for (int mark = 0; mark < marks; ++mark) {
    mount(fmt::format("at=mark{}", mark), scratch("backup"));
    const int version = read_version(mount_point(), kFiles);
    EXPECT_TRUE(version == mark / 2 || version == (mark + 1) / 2) << mark << ' ' << version;
    EXPECT_EQ(run({program("fosterfs"), "txn", "begin", mount_point()}).status, 1);
    unmount();
  }
  mount();
}

}  // namespace
}  // namespace fosterfs::testing
