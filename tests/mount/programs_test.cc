// Programs that others wrote, and the calls that such programs rely on.
#include <sys/file.h>
#include <sys/xattr.h>

#include <climits>

#include "tests/mount/mount_test.h"

namespace fosterfs::testing {
namespace {

class RealPrograms : public MountTest {
 protected:
  void SetUp() override {
    format(add_best_disk(64 * kMiB));
    mount();
  }

  void TearDown() override {
    if (HasFailure()) return;
    unmount();
    fsck();
  }

  // In the volume, with the scratch directory as $1.
  std::string shell(const std::string& script) const {
    return must_run({"env", "-C", mount_point(), "sh", "-ec", script, "sh", scratch("")});
  }
};

using Calls = RealPrograms;

TEST_F(RealPrograms, GitCommitsClonesAndPacks) {
  shell(R"(
    export HOME="$1" GIT_CONFIG_NOSYSTEM=1
    git config --global user.name Name; git config --global user.email name@example.org
    git init -q first; cd first
    for i in 1 2 3 4 5; do seq $i 7 9999 >file$i; git add .; git commit -qm $i; done
    git clone -q --no-local . ../second; git -C ../second gc -q)");
  remount();
  EXPECT_EQ(shell("cd second; git fsck --full; git status -s; git rev-list --count HEAD"), "5\n");
}

TEST_F(RealPrograms, RsyncCarriesLinksAclsAndAttributesThereAndBack) {
  shell(R"(
    mkdir -p "$1/tree/folder"; cd "$1/tree"
    seq 99999 >file; ln file folder/link; ln -s file symlink; mkfifo fifo
    setfattr -n user.note -v text file; setfacl -m u:1234:rw file; setfacl -dm g:99:rx folder
    cd - >/dev/null; rsync -aHAX "$1/tree/" copy)");
  remount();
  EXPECT_EQ(shell(R"(rsync -aHAXci --dry-run "$1/tree/" copy; rsync -aHAX copy/ "$1/back"
                     rsync -aHAXci --dry-run "$1/tree/" "$1/back"; stat -c %h copy/file)"),
            "2\n");
}

TEST_F(RealPrograms, TwoProcessesShareAnSqliteDatabaseInWalMode) {
  EXPECT_EQ(shell("sqlite3 db 'pragma journal_mode=wal; create table t(n, filler)'"), "wal\n");
  shell(R"sh(
    insert() {
      yes 'insert into t select count(*), randomblob(3000) from t;' | head -150 |
        sqlite3 -bail -cmd '.timeout 600000' db
    }
    insert & insert; wait $!)sh");
  kill_daemon();
  mount();
  EXPECT_EQ(shell("sqlite3 db 'pragma integrity_check; select count(distinct n) from t'"),
            "ok\n300\n");
}

TEST_F(Calls, LocksExcludeOtherOpensOfAnyNameOfTheFile) {
  FileDescriptor holder = open_file(at("file"), O_RDWR | O_CREAT);
  check(::link(at("file").c_str(), at("link").c_str()));
  const FileDescriptor other = open_file(at("link"), O_RDWR);
  const auto lock = [](const FileDescriptor& file, int command, off_t start) {
    struct flock range{.l_type = F_WRLCK, .l_whence = SEEK_SET, .l_start = start, .l_len = 10};
    return errno_of(::fcntl(file.get(), command, &range));
  };
  check(::flock(holder.get(), LOCK_EX));
  EXPECT_EQ(lock(holder, F_SETLK, 0), 0);
  EXPECT_EQ(errno_of(::flock(other.get(), LOCK_SH | LOCK_NB)), EWOULDBLOCK);
  EXPECT_EQ(lock(other, F_OFD_SETLK, 9), EAGAIN);
  EXPECT_EQ(lock(other, F_OFD_SETLK, 10), 0);
  holder = {};
  EXPECT_EQ(errno_of(::flock(other.get(), LOCK_EX | LOCK_NB)), 0);
  EXPECT_EQ(lock(other, F_OFD_SETLK, 0), 0);
}

TEST_F(Calls, CopyFileRangeCopiesBetweenFilesAndWithinOne) {
  constexpr off_t kSize = 3 * kMiB + 17;
  write_noise(at("from"), 1, kSize);
  const FileDescriptor from = open_file(at("from"), O_RDONLY);
  const FileDescriptor to = open_file(at("to"), O_RDWR | O_CREAT);
  const auto copy = [&](const FileDescriptor& source, off_t start, off_t target, size_t size) {
    return ::copy_file_range(source.get(), &start, to.get(), &target, size, 0);
  };
  EXPECT_EQ(copy(from, 5, 5000, 4 * kMiB), kSize - 5);
  EXPECT_EQ(copy(from, kSize, 0, 1), 0);
  EXPECT_EQ(copy(to, 5000, 0, 100), 100);
  EXPECT_EQ(errno_of(copy(to, 0, 50, 100)), EINVAL);
  evict(to);
  EXPECT_TRUE(read_all(to) == noise(1, 100, 5) + std::string(4900, '\0') + noise(1, kSize - 5, 5));
}

TEST_F(Calls, SeekFindsWhatWasJustWrittenIntoAHole) {
  const FileDescriptor file = open_file(at("file"), O_RDWR | O_CREAT);
  check(::ftruncate(file.get(), kGiB));
  check(::fallocate(file.get(), 0, 0, 2 * kMiB));
  EXPECT_EQ(errno_of(::lseek(file.get(), 0, SEEK_DATA)), ENXIO);
  for (const off_t place : {512 * kMiB, kMiB}) {
    write_at(file, place + 1, "x");
    EXPECT_EQ(::lseek(file.get(), 0, SEEK_DATA), place);
    EXPECT_EQ(::lseek(file.get(), place, SEEK_HOLE), place + off_t{kPageSize});
  }
}

TEST_F(Calls, ReadsMoveTheAccessTimeAsTheOptionsSay) {
  const auto moves = [this](const std::string& name) {
    const timespec before = stat_of(at(name)).st_atim;
    EXPECT_GT(name == "file" ? read_file(at(name)).size() : names_in(at(name)).size(), 0U);
    const timespec after = stat_of(at(name)).st_atim;
    return after.tv_sec != before.tv_sec || after.tv_nsec != before.tv_nsec ? 'y' : 'n';
  };
  check(::mkdir(at("folder").c_str(), 0755));
  write_file(at("folder/entry"), "");
  write_file(at("file"), "content");
  // For two reads of the file, and then two of the folder.
  for (const auto& [option, expected] : {std::pair{"relatime", "ynyn"},
                                         {"noatime", "nnnn"},
                                         {"strictatime", "yyyy"},
                                         {"nodiratime", "ynnn"},
                                         {"ro", "nnnn"}}) {
    shell("touch -a -d 2001-01-01 file folder");
    unmount();
    mount(option);
    EXPECT_EQ((std::string{moves("file"), moves("file"), moves("folder"), moves("folder")}),
              expected)
        << option;
  }
}

TEST_F(Calls, EachLimitHoldsAndGivesItsErrno) {
  const FileDescriptor file = open_file(at("file"), O_RDWR | O_CREAT);
  write_at(file, LLONG_MAX - 1, "x");
  evict(file);
  EXPECT_EQ(read_at(file, LLONG_MAX - 1, 1), "x");
  EXPECT_EQ(errno_of(::write(open_file(at("file"), O_WRONLY | O_APPEND).get(), "x", 1)), EFBIG);
  EXPECT_EQ(errno_of(::fallocate(file.get(), 0, LLONG_MAX, 1)), EFBIG);

  const std::string long_name = at(std::string(NAME_MAX + 1, 'n'));
  EXPECT_EQ(errno_of(::mkdir(long_name.c_str(), 0755)), ENAMETOOLONG);
  EXPECT_EQ(errno_of(::link(at("file").c_str(), long_name.c_str())), ENAMETOOLONG);
  EXPECT_EQ(errno_of(::rename(at("file").c_str(), long_name.c_str())), ENAMETOOLONG);
  EXPECT_EQ(errno_of(::symlink(std::string(PATH_MAX, 't').c_str(), at("link").c_str())),
            ENAMETOOLONG);

  const std::string value(XATTR_SIZE_MAX + 1, 'v');
  const auto set = [&](int number, size_t name_size, size_t size) {
    const std::string name = fmt::format("user.{:0{}}", number, name_size - 5);
    return errno_of(::fsetxattr(file.get(), name.c_str(), value.data(), size, 0));
  };
  EXPECT_EQ(set(0, XATTR_NAME_MAX, XATTR_SIZE_MAX + 1), E2BIG);
  EXPECT_EQ(set(0, XATTR_NAME_MAX + 1, 1), ERANGE);
  for (int i = 0; i < 256; ++i) EXPECT_EQ(set(i, XATTR_NAME_MAX, 1), 0);
  EXPECT_EQ(::flistxattr(file.get(), nullptr, 0), XATTR_LIST_MAX);
  EXPECT_EQ(set(256, XATTR_NAME_MAX, 1), 0);
  EXPECT_EQ(errno_of(::flistxattr(file.get(), nullptr, 0)), E2BIG);
}

}  // namespace
}  // namespace fosterfs::testing
