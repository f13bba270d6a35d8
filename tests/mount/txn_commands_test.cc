// `fosterfs txn` and the C API, as scripts and programs use them.
#include <csignal>

#include "tests/mount/txn_test.h"
#include "tools/library/fosterfs.h"

namespace fosterfs::testing {
namespace {

using TxnRun = TxnMountTest;
using TxnCommands = TxnMountTest;
using TxnLibrary = TxnMountTest;

class TxnAsRoot : public TxnMountTest {
 protected:
  // The build directory may be closed to other users.
  Outcome run_as(int user, const std::string& text) const {
    must_run({"install", "-m", "755", program("fosterfs"), scratch("fosterfs")});
    const std::string id = std::to_string(user);
    Command command{"setpriv", "--reuid", id, "--regid", id, "--clear-groups"};
    for (std::string& word : script("PATH=$S:$PATH; " + text)) command.push_back(std::move(word));
    return run(command);
  }
};

TEST_F(TxnRun, AScriptThatFailsLeavesNoTraceAndPassesOnItsStatus) {
  shell("mkdir -p tree/deep; seq 99999 >tree/deep/file; ln -s deep tree/link");
  const std::string before = contents();
  EXPECT_EQ(run(in_transaction(R"(rm -r "$M/tree"; test ! -e tree; : >new; exit 7)")).status, 7);
  EXPECT_EQ(run(in_transaction("rm -r tree; kill -KILL $$")).status, 128 + SIGKILL);
  EXPECT_EQ(run({program("fosterfs"), "txn", "run", mount_point(), "--", "no-such"}).status, 127);
  EXPECT_EQ(contents(), before);
  remount();
  EXPECT_EQ(contents(), before);
}

TEST_F(TxnRun, TheWorkingDirectoryAndAbsolutePathsLieInside) {
  EXPECT_EQ(shell(R"(mkdir sub; ln -s "$M/sub" "$S/link"; cd sub
    fosterfs txn run . -- sh -c ': >a; : >"$M/sub/b"; : >"$S/link/c"; ls; exit 1' || ls
    fosterfs txn run . -- touch d; ls)"),
            "a\nb\nc\nd\n");
}

TEST_F(TxnRun, ASignalAbortsEvenIfTheCommandThenSucceeds) {
  for (const int signal : {SIGTERM, SIGHUP, SIGKILL}) {
    Process running(in_transaction(R"(trap 'exit 0' TERM HUP; : >new; : >"$S/ready"
                                      while test -e "$S/ready"; do sleep 0.02; done)"));
    wait_until("the script runs", [&] { return exists(scratch("ready")); });
    running.signal(signal);
    EXPECT_EQ(running.wait().status, 128 + signal);
    check(::unlink(scratch("ready").c_str()));
    wait_until("it is aborted", [&] { return fosterfs({"txn", "list", mount_point()}).empty(); });
    EXPECT_FALSE(exists(at("new")));
  }
}

TEST_F(TxnRun, GitRsyncAndTarEachAbortCleanlyAndCommit) {
  const std::string git = R"(export HOME="$S" GIT_CONFIG_NOSYSTEM=1; )";
  shell(git + R"(
    git config --global user.name Name; git config --global user.email name@example.org
    git init -q repo; cd repo; mkdir old; seq 9999 >old/file; seq 5 >kept
    git add .; git commit -qm first; git tag first
    git mv old new; seq 7 >kept; ln -s kept link; git add .; git commit -qm second
    cp -a "$M/repo" "$S/source"; mkdir "$M/copy"; seq 3 >"$M/copy/stray"; seq 4 >"$M/copy/kept"
    tar -C "$S" -cf "$S/source.tar" source)");
  for (const auto& [work, proof] : std::vector<std::pair<std::string, std::string>>{
           {R"(rsync -a --delete "$S/source/" copy)", R"(diff -r "$S/source" copy)"},
           {R"(tar -xf "$S/source.tar")", R"(tar -df "$S/source.tar")"},
           {"git -C repo checkout -q first",
            "git -C repo fsck; git -C repo diff --exit-code first; test ! -e repo/new"}}) {
    const std::string before = contents();
    EXPECT_EQ(run(in_transaction(fmt::format("{}{}; {}; exit 9", git, work, proof))).status, 9);
    EXPECT_EQ(contents(), before) << work;
    must_run(in_transaction(git + work));
    EXPECT_NE(contents(), before) << work;
    EXPECT_EQ(shell(git + proof), "");
  }
}

TEST_F(TxnRun, FourShellsThatRetryCountToAHundred) {
  EXPECT_EQ(shell(R"sh(echo 0 >counter
    count() {
      for i in $(seq 25); do
        fosterfs txn run --retry 1000 . -- sh -c 'n=$(cat counter) && echo $((n + 1)) >counter'
      done
    }
    count & count & count & count; wait; cat counter)sh"),
            "100\n");
}

TEST_F(TxnRun, AConflictExitsWith75AndNamesThePath) {
  shell("mkdir folder; echo old >folder/file");
  Process running(in_transaction(R"(cat folder/file >copy; : >"$S/ready"
                                    while test -e "$S/ready"; do sleep 0.02; done)"));
  wait_until("the script has read", [&] { return exists(scratch("ready")); });
  write_file(at("folder/file"), "new");
  check(::unlink(scratch("ready").c_str()));
  const Outcome outcome = running.wait();
  EXPECT_EQ(outcome.status, kConflict);
  EXPECT_NE(outcome.err.find("/folder/file"), std::string::npos) << outcome.err;
  EXPECT_FALSE(exists(at("copy")));
}

TEST_F(TxnRun, RetriesThatRunOutEndWith75) {
  // Descriptor 3 stays outside the transaction.
  EXPECT_EQ(
      run(script(R"(fosterfs txn run --retry 2 . -- sh -c 'cp file copy; echo again >&3' 3>>file)"))
          .status,
      kConflict);
  EXPECT_EQ(read_file(at("file")), "again\nagain\nagain\n");
  EXPECT_FALSE(exists(at("copy")));
}

TEST_F(TxnRun, TransactionsDoNotNest) {
  const Outcome outcome = run(in_transaction("fosterfs txn run . -- touch file"));
  EXPECT_EQ(outcome.status, 1);
  EXPECT_NE(outcome.err.find("do not nest"), std::string::npos) << outcome.err;
}

TEST_F(TxnCommands, DiffAndListShowAnOpenTransaction) {
  shell("echo 1 >changed; echo 1 >gone; echo 1 >read");
  const std::string view = begin();
  shell(fmt::format(R"(cd '{}'; cat read >>changed; rm gone; mkdir new; : >'new/a
b')",
                    view));
  EXPECT_EQ(fosterfs({"txn", "diff", view}), "M /changed\nD /gone\nA /new\nA /new/a\\x0ab\n");
  EXPECT_EQ(Status(fosterfs({"txn", "diff", "--json", view})).text("/changes/1/change"), "deleted");
  EXPECT_EQ(Status(fosterfs({"txn", "list", "--json", at("read")})).text("/transactions/0/view"),
            view);
  EXPECT_EQ(names_in(mount_point()), (std::vector<std::string>{"changed", "gone", "read"}));
  fosterfs({"txn", "abort", view});
  const Outcome again = commit(view);
  EXPECT_EQ(again.status, 1);
  EXPECT_NE(again.err.find("no open transaction"), std::string::npos) << again.err;
  EXPECT_NE(commit(mount_point()).err.find("not a transaction's view"), std::string::npos);
}

TEST_F(TxnCommands, ADiffLongerThanOneReplyIsWhole) {
  EXPECT_EQ(shell(R"sh(view=$(fosterfs txn begin .); (cd "$view"; touch $(seq -f %0200g 300))
                       fosterfs txn diff "$view" | wc -l; fosterfs txn abort "$view")sh"),
            "300\n");
}

TEST_F(TxnCommands, AnIdleTransactionIsAbortedAndGivesItsSpaceBack) {
  const uint64_t before = free_bytes(mount_point());
  shell(R"sh(head -c 20M /dev/zero >"$(fosterfs txn begin --idle 3s .)/file")sh");
  wait_until("the space returns", [&] { return free_bytes(mount_point()) + kMiB >= before; });
  EXPECT_FALSE(exists(at("file")));
}

TEST_F(TxnCommands, OneMoreThanTheLimitIsRefusedAndAnUnmountAbortsAll) {
  const Outcome outcome = run(script(R"sh(
    for i in $(seq 129); do view=$(fosterfs txn begin .); : >"$view/file"; done)sh"));
  EXPECT_EQ(outcome.status, 1);
  EXPECT_NE(outcome.err.find("128 transactions are open"), std::string::npos) << outcome.err;
  remount();
  EXPECT_EQ(names_in(mount_point()).size(), 0);
}

TEST_F(TxnAsRoot, AnOrdinaryUserRunsOneWithTheSameRights) {
  shell("mkdir home; chown 4321 home; echo secret >private; chmod 600 private");
  const Outcome outcome = run_as(4321, R"(cd home
    fosterfs txn run . -- sh -c ': >"$M/home/aborted"; exit 1' || true
    fosterfs txn run . -- sh -c '! cat ../private && ! touch ../other && id -u >kept'
    ls; cat kept; stat -c %u kept)");
  EXPECT_EQ(outcome.out, "kept\n4321\n4321\n") << outcome.err;
}

TEST_F(TxnAsRoot, OthersCannotEnterListOrEndAView) {
  shell("chmod 777 .");
  std::string view = run_as(4321, "fosterfs txn begin .").out;
  view.pop_back();
  EXPECT_EQ(run_as(4321, fmt::format("echo mine >'{}/file'", view)).status, 0);
  EXPECT_EQ(run_as(4322, "fosterfs txn list .").out, "");
  for (const char* attempt : {"cat '{}/file'", "fosterfs txn commit '{}'", "chmod 777 '{}/..'"}) {
    EXPECT_EQ(run_as(4322, fmt::format(fmt::runtime(attempt), view)).status, 1) << attempt;
  }
  EXPECT_EQ(commit(view).status, 0);
  EXPECT_EQ(read_file(at("file")), "mine\n");
}

TEST_F(TxnAsRoot, WithoutANamespaceNothingIsRun) {
  const Outcome outcome = run({"setpriv", "--bounding-set=-sys_admin", program("fosterfs"), "txn",
                               "run", mount_point(), "--", "touch", at("file")});
  EXPECT_EQ(outcome.status, 1);
  EXPECT_NE(outcome.err.find("txn begin"), std::string::npos) << outcome.err;
  EXPECT_FALSE(exists(at("file")));
}

TEST_F(TxnAsRoot, BindMountsLieInsideAndOtherFileSystemsStayInSight) {
  EXPECT_EQ(shell(R"(mkdir part other "$S/bound"; unshare -m sh -ec '
    mount --bind part "$S/bound"; mount -t tmpfs tmpfs other
    fosterfs txn run . -- sh -c "touch other/stays $S/bound/goes; ls part; exit 1" || true
    ls part other')"),
            "goes\nother:\nstays\n\npart:\n");
}

TEST_F(TxnAsRoot, ABindMountKeepsItsOptionsAndNeverLeadsOutOfTheTransaction) {
  write_file(scratch("inside"), R"(grep /view/part /proc/self/mountinfo | grep -o noexec
    nsenter -m -t "$OUTSIDE" fosterfs txn run "$M" -- mv "$M/part" "$M/moved"
    touch "$S/bound/leak"; exit 1)");
  EXPECT_EQ(shell(R"(mkdir part "$S/bound"; unshare -m sh -ec '
    mount --bind -o noexec part "$S/bound"
    OUTSIDE=$$ fosterfs txn run . -- sh "$S/inside" || ls moved')"),
            "noexec\n");
}

TEST_F(TxnLibrary, CommitsAbortsAndNamesAConflict) {
  shell("mkdir folder");
  const auto begin_with_file = [&] {
    fosterfs_txn* txn = fosterfs_txn_begin(at("folder").c_str());
    check(::mknodat(fosterfs_txn_dirfd(txn), "folder/file", S_IFREG | 0644, 0));
    return txn;
  };
  EXPECT_EQ(fosterfs_txn_abort(begin_with_file()), 0);
  fosterfs_txn* first = begin_with_file();
  fosterfs_txn* second = begin_with_file();
  EXPECT_FALSE(exists(at("folder/file")));
  EXPECT_EQ(fosterfs_txn_commit(first), 0);
  EXPECT_TRUE(exists(at("folder/file")));
  EXPECT_EQ(errno_of(fosterfs_txn_commit(second)), EAGAIN);
  EXPECT_STREQ(fosterfs_txn_error(), "/folder/file");
  EXPECT_EQ(fosterfs_txn_begin(scratch("").c_str()), nullptr);
  EXPECT_EQ(errno, ENOTTY);
}

TEST_F(TxnLibrary, ACommitWithoutRoomSaysSoAndEnds) {
  fosterfs_txn* txn = fosterfs_txn_begin(mount_point().c_str());
  check(::mkdirat(fosterfs_txn_dirfd(txn), "folder", 0755));
  shell("fallocate -l 240M filler; ! dd if=/dev/zero of=rest bs=4k");
  EXPECT_EQ(errno_of(fosterfs_txn_commit(txn)), ENOSPC);
  EXPECT_NE(std::string(fosterfs_txn_error()).find("free space"), std::string::npos);
}

TEST_F(TxnLibrary, TheInstalledExampleBuildsWithPkgConfig) {
  must_run({"meson", "install", "-C", program(".."), "--no-rebuild", "--tags", "devel,runtime",
            "--destdir", scratch("root")});
  EXPECT_EQ(shell(R"sh(lib=$(dirname "$(find "$S/root" -name libfosterfs.so)")
    export PKG_CONFIG_SYSROOT_DIR="$S/root" PKG_CONFIG_PATH="$lib/pkgconfig" LD_LIBRARY_PATH="$lib"
    sanitizer=)sh" FOSTERFS_SANITIZER R"sh(
    test $sanitizer = none || flags=-fsanitize=$sanitizer
    cc $flags -o "$S/transfer" "$(find "$S/root" -name transfer.c)" \
      $(pkg-config --cflags --libs fosterfs)
    echo 10 >a; echo 0 >b; "$S/transfer" . a b 3; cat a b)sh"),
            "7\n3\n");
}

TEST_F(TxnLibrary, RivalCopiesOfTheExampleKeepTheSum) {
  EXPECT_EQ(shell(R"sh(echo 1000 >a; echo 0 >b
    PATH=${PATH%%:*}/library:$PATH
    move() { for i in $(seq 30); do transfer . "$@"; done; }
    move a b 7 & move b a 2; wait $!; cat a b)sh"),
            "850\n150\n");
}

}  // namespace
}  // namespace fosterfs::testing
