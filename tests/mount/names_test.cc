// Directories, links and attributes. Most tests remount before they look, since the kernel would
// otherwise answer from its cache.
#include <dirent.h>
#include <sys/socket.h>
#include <sys/sysmacros.h>
#include <sys/un.h>

#include <array>
#include <cstdio>
#include <set>

#include "tests/mount/mount_test.h"
#include "tests/support/errors.h"

namespace fosterfs::testing {
namespace {

using Strings = std::vector<std::string>;

constexpr uid_t kUser = 4321;
constexpr gid_t kGroup = 8765;

class Names : public MountTest {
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

  void make_directory(const std::string& name) { check(::mkdir(at(name).c_str(), 0755)); }
  // Returns the errno.
  int rename(const std::string& from, const std::string& to, unsigned flags = 0) {
    return errno_of(::renameat2(AT_FDCWD, at(from).c_str(), AT_FDCWD, at(to).c_str(), flags));
  }
  mode_t permissions(const std::string& name) { return stat_of(at(name)).st_mode & 07777; }

  void for_each_entry(const std::string& name, FunctionRef<void(const dirent&)> visit) {
    const std::unique_ptr<DIR, int (*)(DIR*)> directory(::opendir(at(name).c_str()), ::closedir);
    if (!directory) fail_errno("cannot open {}", name);
    while (const dirent* entry = ::readdir(directory.get())) visit(*entry);
  }
};

using NamesAsRoot = Names;

std::pair<time_t, long> parts(const timespec& time) { return {time.tv_sec, time.tv_nsec}; }

TEST_F(Names, DirectoriesNestAndCountTheirChildren) {
  for (const char* name : {"a", "a/b", "a/c", "a/gone"}) make_directory(name);
  write_file(at("a/b/file"), "x");
  check(::rmdir(at("a/gone").c_str()));
  remount();
  EXPECT_EQ(names_in(at("a")), (Strings{"b", "c"}));
  EXPECT_EQ(stat_of(at("a")).st_nlink, 4U);
  EXPECT_EQ(errno_of(::rmdir(at("a/b").c_str())), ENOTEMPTY);
  EXPECT_EQ(errno_of(::mkdir(at("a/c").c_str(), 0755)), EEXIST);
  EXPECT_EQ(errno_of(::unlink(at("a/gone").c_str())), ENOENT);
}

TEST_F(Names, AListingGivesEachEntrysInodeAndType) {
  make_directory("top");
  make_directory("top/directory");
  write_file(at("top/file"), "");
  check(::symlink("file", at("top/link").c_str()));
  check(::mkfifo(at("top/fifo").c_str(), 0644));
  remount();
  std::map<std::string, int> types;
  for_each_entry("top", [&](const dirent& entry) {
    types[entry.d_name] = entry.d_type;
    EXPECT_EQ(entry.d_ino, stat_of(at("top/") + entry.d_name).st_ino) << entry.d_name;
  });
  const std::map<std::string, int> expected{{".", DT_DIR},         {"..", DT_DIR},
                                            {"directory", DT_DIR}, {"file", DT_REG},
                                            {"link", DT_LNK},      {"fifo", DT_FIFO}};
  EXPECT_EQ(types, expected);
}

TEST_F(Names, AMovedDirectoryListsItsNewParent) {
  for (const char* name : {"old", "new", "old/child", "new/other"}) make_directory(name);
  const auto listed_parent = [this](const std::string& name) {
    ino_t parent = 0;
    for_each_entry(name, [&](const dirent& entry) {
      if (std::string_view(entry.d_name) == "..") parent = entry.d_ino;
    });
    return parent;
  };
  const ino_t old_parent = listed_parent("old/child");
  const ino_t new_parent = listed_parent("new/other");
  ASSERT_EQ(rename("old/child", "new/other", RENAME_EXCHANGE), 0);
  EXPECT_EQ(listed_parent("old/child"), old_parent);
  EXPECT_EQ(listed_parent("new/other"), new_parent);
  ASSERT_EQ(rename("old/child", "new/child"), 0);
  EXPECT_EQ(listed_parent("new/child"), new_parent);
}

TEST_F(Names, UnlinkingWhileListingShowsEveryEntryOnce) {
  make_directory("many");
  std::set<std::string> unseen;
  for (int i = 0; i < 20'000; ++i) {
    const std::string& name = *unseen.insert(fmt::format("entry-{}", i)).first;
    check(::mknod(at("many/" + name).c_str(), S_IFREG | 0644, 0));
  }
  for_each_entry("many", [&](const dirent& entry) {
    if (entry.d_type != DT_REG) return;
    ASSERT_EQ(unseen.erase(entry.d_name), 1U) << entry.d_name;
    check(::unlink((at("many/") + entry.d_name).c_str()));
  });
  EXPECT_EQ(unseen.size(), 0U);
  check(::rmdir(at("many").c_str()));
}

TEST_F(Names, NamesHoldAnyBytesUpToTheLimit) {
  const Strings names{"\x01\n \\", std::string(255, 'n'), "\xff\xfe"};
  for (const std::string& name : names) write_file(at(name), name);
  EXPECT_EQ(error_of([&] { write_file(at(std::string(256, 'n')), ""); }).code(), ENAMETOOLONG);
  remount();
  EXPECT_EQ(names_in(mount_point()), names);
  for (const std::string& name : names) EXPECT_EQ(read_file(at(name)), name);
}

TEST_F(Names, RenameMovesReplacesAndExchanges) {
  for (const char* name : {"from", "from/inner", "to"}) make_directory(name);
  for (const char* name : {"a", "b", "c", "from/inner/file"}) write_file(at(name), name);
  {
    const FileDescriptor replaced = open_file(at("b"), O_RDONLY);
    EXPECT_EQ(rename("a", "b"), 0);
    evict(replaced);
    EXPECT_EQ(read_all(replaced), "b");
  }
  EXPECT_EQ(rename("b", "c", RENAME_NOREPLACE), EEXIST);
  EXPECT_EQ(rename("b", "c", RENAME_EXCHANGE), 0);
  EXPECT_EQ(rename("to", "from"), ENOTEMPTY);
  EXPECT_EQ(rename("from/inner", "to/inner"), 0);
  remount();
  EXPECT_EQ(names_in(mount_point()), (Strings{"b", "c", "from", "to"}));
  EXPECT_EQ(read_file(at("b")), "c");
  EXPECT_EQ(read_file(at("c")), "a");
  EXPECT_EQ(read_file(at("to/inner/file")), "from/inner/file");
  EXPECT_EQ(stat_of(at("from")).st_nlink, 2U);
}

TEST_F(Names, HardLinksShareOneFile) {
  write_file(at("first"), "old");
  check(::link(at("first").c_str(), at("second").c_str()));
  check(::link(at("first").c_str(), at("third").c_str()));
  write_file(at("second"), "new");
  const ino_t inode = stat_of(at("first")).st_ino;
  check(::unlink(at("first").c_str()));
  remount();
  EXPECT_EQ(read_file(at("third")), "new");
  EXPECT_EQ(stat_of(at("third")).st_nlink, 2U);
  EXPECT_EQ(stat_of(at("third")).st_ino, inode);
}

TEST_F(Names, SymbolicLinksKeepTheirTargets) {
  const std::string longest(4095, 't');
  write_file(at("file"), "reached");
  check(::symlink("file", at("short").c_str()));
  check(::symlink(longest.c_str(), at("long").c_str()));
  remount();
  EXPECT_EQ(read_file(at("short")), "reached");
  std::string target(5000, '\0');
  target.resize(check(::readlink(at("long").c_str(), target.data(), target.size())));
  EXPECT_EQ(target, longest);
}

TEST_F(Names, ModesFollowTheUmaskAndChmod) {
  open_file(at("masked"), O_WRONLY | O_CREAT, 0777);
  write_file(at("changed"), "");
  check(::chmod(at("changed").c_str(), 04710));
  remount();
  EXPECT_EQ(permissions("masked"), 0755U);
  EXPECT_EQ(permissions("changed"), 04710U);
  EXPECT_EQ(stat_of(at("masked")).st_uid, ::geteuid());
}

TEST_F(Names, TimesKeepTheirNanoseconds) {
  const std::array<timespec, 2> times{{{-86'400, 1}, {5'000'000'000, 999'999'999}}};
  write_file(at("file"), "");
  check(::utimensat(AT_FDCWD, at("file").c_str(), times.data(), 0));
  remount();
  EXPECT_EQ(parts(stat_of(at("file")).st_atim), parts(times[0]));
  EXPECT_EQ(parts(stat_of(at("file")).st_mtim), parts(times[1]));
}

TEST_F(Names, ChangesMoveTheTimesOfFileAndDirectory) {
  const std::array<timespec, 2> long_ago{{{1, 0}, {1, 0}}};
  make_directory("directory");
  const Strings names{"written", "touched", "directory"};
  for (const std::string& name : names) {
    if (!exists(at(name))) write_file(at(name), "");
    check(::utimensat(AT_FDCWD, at(name).c_str(), long_ago.data(), 0));
  }
  const time_t start = ::time(nullptr);
  write_at(open_file(at("written"), O_WRONLY), 0, "x");
  check(::utimensat(AT_FDCWD, at("touched").c_str(), nullptr, 0));
  write_file(at("directory/new"), "");
  for (const std::string& name : names) {
    const struct stat status = stat_of(at(name));
    EXPECT_GE(status.st_mtim.tv_sec, start) << name;
    EXPECT_EQ(parts(status.st_ctim), parts(status.st_mtim)) << name;
  }
}

TEST_F(Names, ASocketIsBoundAndReachedByItsName) {
  // Through a descriptor, as the mount point's path may be too long for an address.
  FileDescriptor top = open_file(mount_point(), O_PATH);
  sockaddr_un address{.sun_family = AF_UNIX};
  fmt::format("/proc/self/fd/{}/socket", top.get())
      .copy(address.sun_path, sizeof address.sun_path - 1);
  const auto* name = reinterpret_cast<const sockaddr*>(&address);
  {
    const FileDescriptor server(check(::socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0)));
    const FileDescriptor client(check(::socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0)));
    check(::bind(server.get(), name, sizeof address));
    EXPECT_EQ(errno_of(::bind(client.get(), name, sizeof address)), EADDRINUSE);
    check(::sendto(client.get(), "x", 1, 0, name, sizeof address));
    char byte = 0;
    check(::recv(server.get(), &byte, 1, MSG_DONTWAIT));
    EXPECT_EQ(byte, 'x');
  }
  top = {};
  remount();
  EXPECT_TRUE(S_ISSOCK(stat_of(at("socket")).st_mode));
}

TEST_F(NamesAsRoot, ARenameCanLeaveAWhiteout) {
  write_file(at("old"), "moved");
  ASSERT_EQ(rename("old", "new", RENAME_WHITEOUT), 0);
  const auto expect_whiteout = [&] {
    EXPECT_EQ(stat_of(at("old")).st_mode, mode_t{S_IFCHR});
    EXPECT_EQ(stat_of(at("old")).st_rdev, makedev(0, 0));
    EXPECT_EQ(read_file(at("new")), "moved");
  };
  expect_whiteout();
  remount();
  expect_whiteout();
}

TEST_F(NamesAsRoot, OwnersAndDeviceNumbersAreKept) {
  check(::mknod(at("node").c_str(), S_IFCHR | 0600, makedev(300, 70'000)));
  check(::chown(at("node").c_str(), kUser, kGroup));
  check(::mknod(at("block").c_str(), S_IFBLK | 0600, makedev(301, 70'001)));
  remount();
  EXPECT_EQ(stat_of(at("block")).st_mode, S_IFBLK | 0600U);
  EXPECT_EQ(stat_of(at("block")).st_rdev, makedev(301, 70'001));
  const struct stat status = stat_of(at("node"));
  EXPECT_EQ(status.st_uid, kUser);
  EXPECT_EQ(status.st_gid, kGroup);
  EXPECT_EQ(status.st_rdev, makedev(300, 70'000));
}

TEST_F(NamesAsRoot, AnotherUserIsServedUnderTheUsualPermissions) {
  check(::chmod(mount_point().c_str(), 01777));
  write_file(at("public"), "for all");
  open_file(at("private"), O_WRONLY | O_CREAT, 0600);

  const ActingAs user(kUser, kGroup);
  EXPECT_EQ(read_file(at("public")), "for all");
  EXPECT_EQ(error_of([&] { read_file(at("private")); }).code(), EACCES);
  EXPECT_EQ(error_of([&] { write_file(at("public"), ""); }).code(), EACCES);
  EXPECT_EQ(errno_of(::unlink(at("public").c_str())), EPERM);

  // As git writes its objects.
  const FileDescriptor file = open_file(at("own"), O_WRONLY | O_CREAT | O_EXCL, 0444);
  write_at(file, 0, "mine");
  check(::fsync(file.get()));
  EXPECT_EQ(stat_of(file).st_uid, kUser);
  EXPECT_EQ(stat_of(file).st_gid, kGroup);
}

TEST_F(NamesAsRoot, SetIdBitsGoWhenAnotherUserWritesOrTheOwnerChanges) {
  const Strings cleared{"written", "truncated", "given", "regiven"};
  for (const char* name : {"written", "truncated", "given", "regiven", "written by root"}) {
    write_file(at(name), "program");
    check(::chmod(at(name).c_str(), 06777));
  }
  write_file(at("written by root"), "patched");
  check(::chown(at("given").c_str(), kUser, kGroup));
  check(::chown(at("regiven").c_str(), -1, -1));
  {
    const ActingAs user(kUser, kGroup);
    write_at(open_file(at("written"), O_WRONLY), 0, "x");
    check(::truncate(at("truncated").c_str(), 1));
  }
  for (const std::string& name : cleared) EXPECT_EQ(permissions(name), 0777U) << name;
  remount();
  for (const std::string& name : cleared) EXPECT_EQ(permissions(name), 0777U) << name;
  EXPECT_EQ(permissions("written by root"), 06777U);
}

}  // namespace
}  // namespace fosterfs::testing
