#include "fs/posix/acl.h"
#include "tests/fs/posix/fixture.h"
#include "tests/support/acl_text.h"

namespace fosterfs::testing {
namespace {

using namespace std::chrono_literals;
using Strings = std::vector<std::string>;

std::string zeros(size_t size) { return std::string(size, '\0'); }

class PosixContent : public PosixTest {};

TEST_F(PosixContent, ASmallFileLivesInTheLeafUntilItGrows) {
  const InodeId id = file("file", pattern(2048));
  EXPECT_EQ(check().data_pages, 0U);
  EXPECT_EQ(fs().getattr(id).blocks, 4U);
  write(id, 2048, "!");
  EXPECT_EQ(check().data_pages, 1U);
  EXPECT_EQ(fs().getattr(id).blocks, 8U);
  EXPECT_EQ(read(id), pattern(2048) + "!");
}

TEST_F(PosixContent, TheLargestUnalignedWriteFarFromInlineContentIsOneRequest) {
  const InodeId id = file("file", "head");
  const uint64_t changes = fs().getattr(id).change_count;
  write(id, kMiB + 1, pattern(kMaxWriteSize));
  remount();
  EXPECT_TRUE(read(id) == "head" + zeros(kMiB - 3) + pattern(kMaxWriteSize));
  EXPECT_EQ(fs().getattr(id).change_count, changes + 1);
  EXPECT_EQ(fs().getattr(id).blocks, 258U * 8);
  EXPECT_ERRNO(EINVAL, fs().write(id, 0, Bytes(kMaxWriteSize + 1)));
}

TEST_F(PosixContent, ReadsStopAtTheEnd) {
  const InodeId id = file("file", pattern(5000));
  EXPECT_EQ(read(id, 4090, 4096), pattern(5000).substr(4090));
  EXPECT_EQ(read(id, 5000, 1), "");
  EXPECT_EQ(read(id, UINT64_MAX, 10), "");
  EXPECT_ERRNO(EISDIR, read(kRootInode));
}

TEST_F(PosixContent, OverwritesStayInPlace) {
  const InodeId id = file("file", pattern(3 * kPageSize));
  const posix::Extent before = extent(id);
  write(id, 100, pattern(2 * kPageSize, 1));
  for (size_t i = 0; i < 3; ++i) EXPECT_EQ(extent(id).refs[i].page, before.refs[i].page);
  EXPECT_EQ(read(id, 100, 2 * kPageSize), pattern(2 * kPageSize, 1));
}

TEST_F(PosixContent, AppendsFollowTheFileRatherThanFillEarlierGaps) {
  fs().forget(file("gap", pattern(8 * kPageSize)), 1);
  const InodeId id = file("file", pattern(kPageSize));
  fs().unlink(kRootInode, "gap");
  write(id, kPageSize, pattern(kPageSize));
  EXPECT_EQ(extent(id).refs[1].page, extent(id).refs[0].page + 1);
}

TEST_F(PosixContent, TruncatedBytesDoNotComeBack) {
  for (const size_t size : {1000, 3000, 10'000}) {
    const InodeId id = file(std::to_string(size), pattern(size));
    truncate(id, size - 500);
    truncate(id, size + 5000);
    EXPECT_EQ(read(id), pattern(size - 500) + zeros(5500));
    truncate(id, 10);
    write(id, 900, "x");
    EXPECT_EQ(read(id), pattern(10) + zeros(890) + "x");
  }
}

TEST_F(PosixContent, SeekFindsDataAndHoles) {
  const InodeId id = file("file");
  write(id, 5 * kMiB, pattern(2 * kPageSize));
  truncate(id, 9 * kMiB);
  EXPECT_EQ(fs().getattr(id).blocks, 16U);
  EXPECT_EQ(fs().seek(id, 1, SeekTarget::kHole), 1U);
  EXPECT_EQ(fs().seek(id, 1, SeekTarget::kData), 5 * kMiB);
  EXPECT_EQ(fs().seek(id, 5 * kMiB + 7, SeekTarget::kData), 5 * kMiB + 7);
  EXPECT_EQ(fs().seek(id, 5 * kMiB, SeekTarget::kHole), 5 * kMiB + 2 * kPageSize);
  EXPECT_ERRNO(ENXIO, fs().seek(id, 6 * kMiB, SeekTarget::kData));
  EXPECT_ERRNO(ENXIO, fs().seek(id, 9 * kMiB, SeekTarget::kHole));
}

TEST_F(PosixContent, AFileReachesTheLargestSizeAndNoFurther) {
  const InodeId id = file("file");
  write(id, kMaxFileSize - 1, "z");
  EXPECT_EQ(read(id, kMaxFileSize - 2), zeros(1) + "z");
  EXPECT_EQ(fs().seek(id, kMaxFileSize - 1, SeekTarget::kHole), kMaxFileSize);
  EXPECT_ERRNO(EFBIG, write(id, kMaxFileSize, "z"));
  EXPECT_ERRNO(EFBIG, write(id, UINT64_MAX, "zz"));
  EXPECT_ERRNO(EFBIG, truncate(id, kMaxFileSize + 1));
}

TEST_F(PosixContent, SetIdBitsGoOnlyOnRequest) {
  const InodeId id = file("file");
  fs().setattr(id, {.mode = 06755});
  write(id, 0, "x");
  EXPECT_EQ(fs().getattr(id).mode & 07777, 06755U);
  fs().write(id, 0, as_bytes("x"), SetIdBits::kClear);
  EXPECT_EQ(fs().getattr(id).mode & 07777, 0755U);

  fs().setattr(id, {.mode = 06744});
  EXPECT_EQ(fs().setattr(id, {.size = 0, .set_id = SetIdBits::kClear}).mode & 07777, 02744U);
  fs().setattr(kRootInode, {.mode = 06755});
  EXPECT_EQ(fs().setattr(kRootInode, {.uid = 1, .set_id = SetIdBits::kClear}).mode & 07777, 06755U);
}

TEST_F(PosixContent, TimesKeepNanosecondsAndTheirWholeRange) {
  const InodeId id = file("file");
  const Timestamp now = tick(123ns);
  fs().setattr(id, {.atime = AttributeChange::kNow, .mtime = Timestamp{INT64_MIN, 999'999'999}});
  remount();
  EXPECT_EQ(fs().getattr(id).atime, now);
  EXPECT_EQ(fs().getattr(id).ctime, now);
  EXPECT_EQ(fs().getattr(id).mtime, (Timestamp{INT64_MIN, 999'999'999}));
  EXPECT_ERRNO(EINVAL, fs().setattr(id, {.mtime = Timestamp{0, 1'000'000'000}}));
}

TEST_F(PosixContent, RelatimeUpdatesAfterAChangeOrADay) {
  const InodeId id = file("file", "x");
  const Attributes before = fs().getattr(id);
  const auto atime_after_read = [&] {
    read(id);
    return fs().getattr(id).atime;
  };
  const Timestamp first = tick();
  EXPECT_EQ(atime_after_read(), first);
  tick(23h);
  EXPECT_EQ(atime_after_read(), first);
  const Timestamp next_day = tick(1h);
  EXPECT_EQ(atime_after_read(), next_day);
  EXPECT_EQ(fs().getattr(id).ctime, before.ctime);
  EXPECT_EQ(fs().getattr(id).change_count, before.change_count);
}

TEST_F(PosixContent, StrictAtimeAlwaysUpdatesAndNoatimeNever) {
  const InodeId id = file("file", "x");
  const Timestamp made = fs().getattr(id).atime;
  remount({.atime = AtimePolicy::kNever});
  tick(48h);
  read(id);
  EXPECT_EQ(fs().getattr(id).atime, made);

  remount({.atime = AtimePolicy::kStrict, .directory_atime = false});
  read(id);
  const Timestamp now = tick();
  read(id);
  names();
  EXPECT_EQ(fs().getattr(id).atime, now);
  EXPECT_EQ(fs().getattr(kRootInode).atime, made);
}

TEST_F(PosixContent, FsyncedChangesSurviveACrash) {
  const InodeId id = file("file", pattern(10'000));
  fs().fsync();
  crash();
  EXPECT_EQ(read(id), pattern(10'000));
}

TEST_F(PosixContent, ALostPageGivesEioAndNamesTheFile) {
  const InodeId dir = directory("dir");
  const InodeId id = file("first", pattern(3 * kPageSize), dir);
  fs().link(id, dir, "second");
  fs().unlink(dir, "first");
  lose_page(id, 1);
  EXPECT_EQ(read(id, 0, kPageSize), pattern(kPageSize));
  EXPECT_EQ(fs().damaged_files(), Strings{});
  EXPECT_ERRNO(EIO, read(id));
  EXPECT_EQ(fs().damaged_files(), Strings{"/dir/second"});
  fs().unlink(dir, "second");
  EXPECT_EQ(fs().damaged_files(), Strings{});
}

TEST_F(PosixContent, ALostPageCanBeOverwrittenWhole) {
  const InodeId id = file("file", pattern(kPageSize + 100));
  lose_page(id, 0);
  lose_page(id, 1);
  EXPECT_ERRNO(EIO, write(id, 1, "part"));
  write(id, 0, pattern(kPageSize + 100, 5));
  remount();
  EXPECT_EQ(read(id), pattern(kPageSize + 100, 5));
}

TEST_F(PosixContent, ReservedPagesCountAsBlocksButReadAsHoles) {
  const InodeId id = file("file", "head");
  fs().fallocate(id, 0, 3 * kMiB, {.keep_size = true});
  EXPECT_EQ(fs().getattr(id).size, 4U);
  EXPECT_EQ(fs().getattr(id).blocks, 3 * kMiB / 512);
  fs().fallocate(id, 0, 10'000, {});
  EXPECT_EQ(read(id), "head" + zeros(9996));
  EXPECT_EQ(fs().seek(id, 0, SeekTarget::kHole), kPageSize);
  truncate(id, 10'000);
  EXPECT_EQ(fs().getattr(id).blocks, 24U);
  EXPECT_ERRNO(EINVAL, fs().fallocate(id, 0, 0, {}));
  EXPECT_ERRNO(EFBIG, fs().fallocate(id, kMaxFileSize, 1, {}));
}

TEST_F(PosixContent, PunchFreesWholePagesAndZeroKeepsThem) {
  const InodeId id = file("file", pattern(20'000));
  fs().fallocate(id, 4000, 9000, {FallocateMode::kPunch});
  EXPECT_EQ(read(id), pattern(4000) + zeros(9000) + pattern(20'000).substr(13'000));
  EXPECT_EQ(fs().getattr(id).blocks, 3U * 8);
  fs().fallocate(id, 100, 24'000, {FallocateMode::kZero});
  EXPECT_EQ(read(id), pattern(100) + zeros(24'000));
  EXPECT_EQ(fs().getattr(id).blocks, 6U * 8);
}

TEST_F(PosixContent, XattrsAreSetListedAndRemoved) {
  const InodeId id = file("file");
  const Bytes largest = to_bytes(as_bytes(pattern(kMaxXattrSize)));
  const std::string longest = "trusted." + pattern(kMaxXattrNameSize - 8);
  fs().setxattr(id, longest, largest);
  fs().setxattr(id, "user.a", largest, XattrMode::kCreate);
  fs().setxattr(id, "user.a", {}, XattrMode::kReplace);
  remount();
  EXPECT_TRUE(fs().getxattr(id, longest) == largest);
  EXPECT_TRUE(fs().getxattr(id, "user.a") == Bytes());
  EXPECT_FALSE(fs().getxattr(id, "user.ab"));
  EXPECT_EQ(fs().listxattr(id), (Strings{longest, "user.a"}));
  fs().removexattr(id, "user.a");
  EXPECT_EQ(fs().listxattr(id), Strings{longest});
}

TEST_F(PosixContent, XattrMistakesGetTheUsualErrors) {
  const InodeId id = file("file");
  fs().setxattr(id, "user.a", {});
  EXPECT_ERRNO(EEXIST, fs().setxattr(id, "user.a", {}, XattrMode::kCreate));
  EXPECT_ERRNO(ENODATA, fs().setxattr(id, "user.b", {}, XattrMode::kReplace));
  EXPECT_ERRNO(ENODATA, fs().removexattr(id, "user.b"));
  EXPECT_ERRNO(E2BIG, fs().setxattr(id, "user.b", Bytes(kMaxXattrSize + 1)));
  EXPECT_ERRNO(ERANGE, fs().setxattr(id, "user." + pattern(251), {}));
  EXPECT_ERRNO(EOPNOTSUPP, fs().setxattr(id, "system.nfs4_acl", {}));
  for (int i = 0; i < 300; ++i) fs().setxattr(id, "user." + std::to_string(i) + pattern(240), {});
  EXPECT_ERRNO(E2BIG, fs().listxattr(id));
}

TEST_F(PosixContent, ChangingContentOrOwnerDropsCapabilities) {
  const InodeId id = file("file");
  const auto survive = [&](FunctionRef<void()> change) {
    fs().setxattr(id, "security.capability", as_bytes("all"));
    change();
    return fs().getxattr(id, "security.capability").has_value();
  };
  EXPECT_FALSE(survive([&] { write(id, 0, "x"); }));
  EXPECT_FALSE(survive([&] { truncate(id, 0); }));
  EXPECT_FALSE(survive([&] { fs().fallocate(id, 0, 1, {}); }));
  EXPECT_FALSE(survive([&] { fs().setattr(id, {.gid = 5}); }));
  EXPECT_TRUE(survive([&] { fs().setattr(id, {.mode = 0700}); }));
}

class PosixAcl : public PosixTest {
 protected:
  void set(InodeId id, std::string_view name, const std::string& text) {
    fs().setxattr(id, name, as_bytes(acl_value(text)));
  }
  std::string get(InodeId id, std::string_view name) {
    return std::string(as_text(fs().getxattr(id, name).value_or(Bytes())));
  }
  uint32_t mode(InodeId id) { return fs().getattr(id).mode & 07777; }
};

TEST_F(PosixAcl, TheModeAndTheAccessAclFollowEachOther) {
  const InodeId id = file("file");
  fs().setattr(id, {.mode = 06644});
  set(id, posix::kAccessAcl, "u::7 u:5:6 g::4 m::6 o::1");
  EXPECT_EQ(mode(id), 06761U);
  fs().setattr(id, {.mode = 0450});
  EXPECT_EQ(get(id, posix::kAccessAcl), acl_value("u::4 u:5:6 g::4 m::5 o::0"));
  set(id, posix::kAccessAcl, "u::6 g::2 o::4");
  EXPECT_EQ(mode(id), 0624U);
  EXPECT_EQ(fs().listxattr(id), Strings{});
  fs().removexattr(id, posix::kAccessAcl);
}

TEST_F(PosixAcl, ADefaultAclIsInheritedInPlaceOfTheUmask) {
  const std::string inherited = "u::7 g::5 g:9:7 m::7 o::5";
  const InodeId dir = directory("dir");
  EXPECT_EQ(mode(fs().mkdir(dir, "plain", 0777, kUser, 027).inode), 0750U);
  set(dir, posix::kDefaultAcl, inherited);
  const InodeId sub = fs().mkdir(dir, "sub", 0771, kUser, 077).inode;
  EXPECT_EQ(mode(sub), 0771U);
  EXPECT_EQ(get(sub, posix::kDefaultAcl), acl_value(inherited));
  for (const Attributes& made : {fs().mknod(sub, "file", S_IFREG | 0666, kUser, 0, 077),
                                 fs().tmpfile(sub, 0666, kUser, 077)}) {
    EXPECT_EQ(made.mode & 07777, 0664U);
    EXPECT_EQ(get(made.inode, posix::kAccessAcl), acl_value("u::6 g::5 g:9:7 m::6 o::4"));
    EXPECT_EQ(get(made.inode, posix::kDefaultAcl), "");
  }
  EXPECT_EQ(fs().listxattr(fs().symlink(sub, "link", "file", kUser).inode), Strings{});
}

TEST_F(PosixAcl, TheLargestIsInheritedInOneBatch) {
  std::string text = "u::7";
  for (int user = 0; user < 8187; ++user) text += fmt::format(" u:{}:4", user);
  text += " g::5 m::7 o::5";
  set(kRootInode, posix::kDefaultAcl, text);
  EXPECT_TRUE(get(fs().mkdir(kRootInode, "dir", 0777, kUser).inode, posix::kAccessAcl) ==
              acl_value(text));
}

TEST_F(PosixAcl, AnInvalidOrMisplacedOneIsRefused) {
  const InodeId id = file("file");
  for (const char* text : {"u::7 g::5", "g::5 u::7 o::0", "u::7 u::7 g::5 o::0", "u::8 g::5 o::0",
                           "u::7 u:5:7 g::5 o::0", "u::7 g::5 m::7 g:5:7 o::0"}) {
    EXPECT_ERRNO(EINVAL, set(id, posix::kAccessAcl, text)) << text;
  }
  EXPECT_ERRNO(EINVAL, fs().setxattr(id, posix::kAccessAcl, Bytes(9)));
  EXPECT_ERRNO(EACCES, set(id, posix::kDefaultAcl, "u::7 g::5 o::0"));
  EXPECT_EQ(mode(id), 0644U);
}

}  // namespace
}  // namespace fosterfs::testing
