// Extended attributes, ACLs, fallocate and temporary files.
#include <sys/xattr.h>
#include <unistd.h>

#include "tests/mount/mount_test.h"
#include "tests/support/acl_text.h"

namespace fosterfs::testing {
namespace {

using namespace std::string_literals;

constexpr const char* kAccess = "system.posix_acl_access";
constexpr const char* kDefault = "system.posix_acl_default";

int set(const std::string& path, const char* name, const std::string& value, int flags = 0) {
  return errno_of(::setxattr(path.c_str(), name, value.data(), value.size(), flags));
}

std::string get(const std::string& path, const char* name) {
  std::string value(check(::getxattr(path.c_str(), name, nullptr, 0)), '\0');
  check(::getxattr(path.c_str(), name, value.data(), value.size()));
  return value;
}

std::string list(const std::string& path) {
  std::string names(check(::listxattr(path.c_str(), nullptr, 0)), '\0');
  check(::listxattr(path.c_str(), names.data(), names.size()));
  return names;
}

mode_t mode_of(const std::string& path) { return stat_of(path).st_mode & 07777; }

class Extras : public MountTest {
 protected:
  Extras() {
    format(add_disk<Disk>(32 * kMiB));
    mount();
    write_file(file_, "content");
  }

  const std::string file_ = at("file");
};

TEST_F(Extras, ExtendedAttributesLastAndGetTheUsualErrors) {
  const std::string large = noise(1, 64 * kKiB);
  EXPECT_EQ(set(file_, "user.large", large), 0);
  EXPECT_EQ(set(file_, "user.empty", "", XATTR_REPLACE), ENODATA);
  EXPECT_EQ(set(file_, "user.empty", "", XATTR_CREATE), 0);
  EXPECT_EQ(set(file_, "user.empty", "x", XATTR_CREATE), EEXIST);
  EXPECT_EQ(set(file_, "other.name", "x"), EOPNOTSUPP);
  remount();
  EXPECT_EQ(list(file_), "user.empty\0user.large\0"s);
  EXPECT_TRUE(get(file_, "user.large") == large);
  char byte = 0;
  EXPECT_EQ(errno_of(::getxattr(file_.c_str(), "user.large", &byte, 1)), ERANGE);
  check(::removexattr(file_.c_str(), "user.large"));
  EXPECT_EQ(errno_of(::getxattr(file_.c_str(), "user.large", &byte, 1)), ENODATA);
}

TEST_F(Extras, ADefaultAclOverridesTheUmask) {
  const mode_t before = ::umask(077);
  check(::mkdir(at("dir").c_str(), 0777));
  EXPECT_EQ(set(at("dir"), kDefault, acl_value("u::7 g::5 m::7 o::5")), 0);
  write_file(at("dir/file"), "");
  const FileDescriptor unnamed = open_file(at("dir"), O_TMPFILE | O_RDWR, 0666);
  ::umask(before);
  EXPECT_EQ(mode_of(at("dir")), 0700U);
  EXPECT_EQ(mode_of(at("dir/file")), 0644U);
  EXPECT_EQ(stat_of(unnamed).st_mode & 07777, 0664U);
  check(::chmod(at("dir/file").c_str(), 0710));
  EXPECT_EQ(get(at("dir/file"), kAccess), acl_value("u::7 g::5 m::1 o::0"));
}

TEST_F(Extras, FallocateReservesPunchesAndZeroes) {
  const FileDescriptor file = open_file(file_, O_RDWR);
  check(::fallocate(file.get(), FALLOC_FL_KEEP_SIZE, 0, kMiB));
  EXPECT_EQ(stat_of(file).st_size, 7);
  EXPECT_EQ(stat_of(file).st_blocks, 2048);
  check(::fallocate(file.get(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 1, 2));
  check(::fallocate(file.get(), FALLOC_FL_ZERO_RANGE, 6, 3));
  evict(file);
  EXPECT_EQ(read_all(file), "c\0\0ten\0\0\0"s);
  EXPECT_EQ(errno_of(::fallocate(file.get(), 0, 0, kGiB)), ENOSPC);
}

TEST_F(Extras, ATemporaryFileCanBeGivenANameOrElseVanishes) {
  for (const bool named : {true, false}) {
    const FileDescriptor file = open_file(mount_point(), O_TMPFILE | O_RDWR);
    write_at(file, 0, noise(1, 8 * kMiB));
    EXPECT_EQ(stat_of(file).st_nlink, 0U);
    if (!named) continue;
    const std::string path = fmt::format("/proc/self/fd/{}", file.get());
    check(::linkat(AT_FDCWD, path.c_str(), AT_FDCWD, at("named").c_str(), AT_SYMLINK_FOLLOW));
    EXPECT_EQ(stat_of(file).st_nlink, 1U);
  }
  remount();
  verify_noise(at("named"), 1, 8 * kMiB);
  EXPECT_EQ(names_in(mount_point()), (std::vector<std::string>{"file", "named"}));
  EXPECT_GT(free_bytes(mount_point()), 20 * kMiB);
  unmount();
  fsck();
}

using ExtrasAsRoot = Extras;

TEST_F(ExtrasAsRoot, AnAclAdmitsAndShutsOutUsers) {
  check(::chmod(scratch("").c_str(), 0755));
  EXPECT_EQ(set(file_, kAccess, acl_value("u::6 u:1001:6 u:1002:0 g::0 m::6 o::4")), 0);
  EXPECT_EQ(set(file_, "trusted.name", "x"), 0);
  remount();
  {
    const ActingAs admitted(1001, 1001);
    write_file(file_, "changed");
    EXPECT_EQ(list(file_), kAccess + "\0"s);
  }
  const ActingAs shut_out(1002, 1002);
  EXPECT_EQ(errno_of(::open(file_.c_str(), O_RDONLY | O_CLOEXEC)), EACCES);
}

TEST_F(ExtrasAsRoot, SettingAnAclKeepsSetgidOnlyForAMemberOfTheGroup) {
  check(::chmod(scratch("").c_str(), 0755));
  check(::chown(file_.c_str(), 1001, 2000));
  for (const gid_t group : {2000, 1001}) {
    check(::chmod(file_.c_str(), 02755));
    const ActingAs owner(1001, group);
    EXPECT_EQ(set(file_, kAccess, acl_value("u::7 u:5:7 g::5 m::7 o::5")), 0);
    EXPECT_EQ(mode_of(file_), group == 2000 ? 02775U : 0775U);
  }
}

}  // namespace
}  // namespace fosterfs::testing
