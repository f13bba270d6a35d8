#include <set>

#include "tests/fs/posix/fixture.h"

namespace fosterfs::testing {
namespace {

using Strings = std::vector<std::string>;

class PosixNames : public PosixTest {};

TEST_F(PosixNames, FormatMakesAnEmptyRootOnce) {
  crash();
  const Attributes root = fs().getattr(kRootInode);
  EXPECT_EQ(root.mode, S_IFDIR | 0755U);
  EXPECT_EQ(root.owner, kUser);
  EXPECT_EQ(root.links, 2U);
  EXPECT_EQ(names(), (Strings{".", ".."}));
  EXPECT_ERRNO(EEXIST, FileSystem::format(store(), kUser, clock()));
}

TEST_F(PosixNames, LookupFindsNamesAndDotsAndMissesQuietly) {
  const InodeId dir = directory("dir");
  const InodeId id = file("file", "", dir);
  EXPECT_EQ(find("file", dir), id);
  EXPECT_EQ(find(".", dir), dir);
  EXPECT_EQ(find("..", dir), kRootInode);
  EXPECT_EQ(find(".."), kRootInode);
  EXPECT_FALSE(fs().lookup(dir, "fil"));
  EXPECT_ERRNO(ENOTDIR, fs().lookup(id, "x"));
  EXPECT_ERRNO(ESTALE, fs().getattr(InodeId(999'999)));
}

TEST_F(PosixNames, BadNamesGetTheUsualErrors) {
  const std::string longest(kMaxNameSize, '\xff');
  const InodeId id = file(longest);
  EXPECT_EQ(find(longest), id);
  EXPECT_ERRNO(EEXIST, file(longest));
  EXPECT_ERRNO(ENAMETOOLONG, file(longest + "x"));
  EXPECT_ERRNO(ENAMETOOLONG, find(longest + "x"));
  EXPECT_ERRNO(ENAMETOOLONG, fs().rename(kRootInode, longest, kRootInode, longest + "x"));
  EXPECT_ERRNO(ENOENT, file(""));
  EXPECT_ERRNO(EEXIST, directory(".."));
  EXPECT_ERRNO(EINVAL, file("a/b"));
  EXPECT_ERRNO(EINVAL, file(std::string_view("a\0b", 3)));
  EXPECT_ERRNO(EINVAL, fs().rmdir(kRootInode, "."));
}

TEST_F(PosixNames, MknodMakesDevicesFifosAndSockets) {
  for (const uint32_t type : {S_IFCHR, S_IFBLK, S_IFIFO, S_IFSOCK}) {
    const InodeId id = fs().mknod(kRootInode, std::to_string(type), type | 0640, kUser, 77).inode;
    remount();
    EXPECT_EQ(fs().getattr(id).mode, type | 0640);
    EXPECT_EQ(fs().getattr(id).device, type == S_IFCHR || type == S_IFBLK ? 77U : 0U);
  }
  EXPECT_ERRNO(EINVAL, fs().mknod(kRootInode, "dir", S_IFDIR, kUser));
}

TEST_F(PosixNames, SymlinksKeepTargetsUpToTheLimitWithoutPages) {
  for (const size_t size : {1, 2048, 2049, 4095}) {
    const Attributes link = fs().symlink(kRootInode, std::to_string(size), pattern(size), kUser);
    EXPECT_EQ(link.size, size);
    EXPECT_EQ(fs().readlink(link.inode), pattern(size));
  }
  EXPECT_EQ(check().data_pages, 0U);
  EXPECT_ERRNO(ENAMETOOLONG, fs().symlink(kRootInode, "long", pattern(4096), kUser));
  EXPECT_ERRNO(ENOENT, fs().symlink(kRootInode, "empty", "", kUser));
  EXPECT_ERRNO(EINVAL, fs().readlink(kRootInode));
}

TEST_F(PosixNames, SetgidDirectoryPassesOnItsGroup) {
  const InodeId shared = fs().mkdir(kRootInode, "shared", S_ISGID | 0775, {0, 50}).inode;
  const Attributes inner = fs().mkdir(shared, "inner", 0700, kUser);
  const Attributes plain = fs().mknod(shared, "plain", S_IFREG | 0600, kUser);
  EXPECT_EQ(inner.mode, S_IFDIR | S_ISGID | 0700U);
  EXPECT_EQ(plain.mode, S_IFREG | 0600U);
  EXPECT_EQ(inner.owner, (Owner{kUser.uid, 50}));
  EXPECT_EQ(plain.owner, inner.owner);
}

TEST_F(PosixNames, HardLinksShareAnInodeUntilTheLastGoes) {
  const InodeId id = file("a", "shared");
  EXPECT_EQ(fs().link(id, kRootInode, "b").links, 2U);
  fs().forget(id, 2);
  fs().unlink(kRootInode, "a");
  EXPECT_EQ(read(find("b")), "shared");
  fs().unlink(kRootInode, "b");
  EXPECT_EQ(fs().statfs().used_inodes, 1U);
  EXPECT_ERRNO(EPERM, fs().link(directory("dir"), kRootInode, "again"));
}

TEST_F(PosixNames, LinkCountStopsAtItsLimit) {
  const InodeId id = file("a");
  edit_inode(id, [](posix::Inode& inode) { inode.links = kMaxLinks; });
  EXPECT_ERRNO(EMLINK, fs().link(id, kRootInode, "b"));
  edit_inode(id, [](posix::Inode& inode) { inode.links = 1; });
}

TEST_F(PosixNames, RemovalChecksKindAndEmptiness) {
  const InodeId dir = directory("dir");
  file("file", "", dir);
  EXPECT_EQ(fs().getattr(kRootInode).links, 3U);
  EXPECT_ERRNO(EISDIR, fs().unlink(kRootInode, "dir"));
  EXPECT_ERRNO(ENOTEMPTY, fs().rmdir(kRootInode, "dir"));
  EXPECT_ERRNO(ENOTDIR, fs().rmdir(dir, "file"));
  EXPECT_ERRNO(ENOENT, fs().unlink(dir, "other"));
  fs().unlink(dir, "file");
  fs().rmdir(kRootInode, "dir");
  EXPECT_EQ(fs().getattr(kRootInode).links, 2U);
  EXPECT_EQ(fs().getattr(dir).links, 0U);
  EXPECT_ERRNO(ENOENT, file("late", "", dir));
}

TEST_F(PosixNames, InodeNumbersAreNotReusedAfterDeletesOrCrashes) {
  std::set<InodeId> seen;
  for (int i = 1; i <= 2500; ++i) {
    const InodeId id = file("file");
    ASSERT_TRUE(seen.insert(id).second);
    fs().forget(id, 1);
    fs().unlink(kRootInode, "file");
    if (i % 1100 != 0) continue;
    fs().fsync();
    crash();
  }
}

TEST_F(PosixNames, RenameReplacesUnlessToldNotTo) {
  const InodeId fresh = file("new", "new");
  const InodeId old = file("old", "old");
  EXPECT_ERRNO(EEXIST, fs().rename(kRootInode, "new", kRootInode, "old", {RenameMode::kNoReplace}));
  fs().rename(kRootInode, "new", kRootInode, "old");
  EXPECT_EQ(find("old"), fresh);
  EXPECT_FALSE(find("new"));
  EXPECT_EQ(fs().getattr(old).links, 0U);
  EXPECT_EQ(read(old), "old");
}

TEST_F(PosixNames, RenameBetweenLinksOfOneFileKeepsBoth) {
  fs().link(file("a"), kRootInode, "b");
  fs().rename(kRootInode, "a", kRootInode, "b");
  EXPECT_EQ(names(), (Strings{".", "..", "a", "b"}));
}

TEST_F(PosixNames, ExchangeSwapsADirectoryAndAFileAcrossParents) {
  const InodeId parent = directory("parent");
  const InodeId dir = directory("dir", parent);
  const InodeId id = file("file");
  fs().rename(parent, "dir", kRootInode, "file", {RenameMode::kExchange});
  EXPECT_EQ(find("dir", parent), id);
  EXPECT_EQ(find("file"), dir);
  EXPECT_EQ(find("..", dir), kRootInode);
  EXPECT_EQ(fs().getattr(parent).links, 2U);
  EXPECT_ERRNO(ENOENT, fs().rename(parent, "dir", parent, "none", {RenameMode::kExchange}));
}

TEST_F(PosixNames, WhiteoutTakesTheOldName) {
  file("a");
  fs().rename(kRootInode, "a", kRootInode, "b", {.whiteout = Owner{7, 8}});
  const Attributes left = fs().getattr(find("a"));
  EXPECT_EQ(left.mode, uint32_t{S_IFCHR});
  EXPECT_EQ(left.device, 0U);
  EXPECT_EQ(left.owner, (Owner{7, 8}));
  EXPECT_ERRNO(EINVAL,
               fs().rename(kRootInode, "a", kRootInode, "b", {RenameMode::kExchange, kUser}));
}

TEST_F(PosixNames, RenameRefusesCyclesAndMismatchedTargets) {
  const InodeId a = directory("a");
  const InodeId b = directory("b", a);
  const InodeId c = directory("c", b);
  file("file");
  EXPECT_ERRNO(EINVAL, fs().rename(kRootInode, "a", a, "x"));
  EXPECT_ERRNO(EINVAL, fs().rename(kRootInode, "a", c, "x"));
  EXPECT_ERRNO(EINVAL, fs().rename(b, "c", kRootInode, "a", {RenameMode::kExchange}));
  EXPECT_ERRNO(ENOTEMPTY, fs().rename(b, "c", kRootInode, "a"));
  EXPECT_ERRNO(ENOTDIR, fs().rename(b, "c", kRootInode, "file"));
  EXPECT_ERRNO(EISDIR, fs().rename(kRootInode, "file", b, "c"));
}

TEST_F(PosixNames, NameChangesStampTheDirectoryAndTheInode) {
  const InodeId id = file("a");
  const Attributes before = fs().getattr(id);
  const Timestamp now = tick(std::chrono::nanoseconds(1));
  fs().rename(kRootInode, "a", kRootInode, "b");
  EXPECT_EQ(fs().getattr(kRootInode).mtime, now);
  EXPECT_EQ(fs().getattr(id).ctime, now);
  EXPECT_EQ(fs().getattr(id).mtime, before.mtime);
  EXPECT_GT(fs().getattr(id).change_count, before.change_count);
}

class PosixListing : public PosixTest {
 protected:
  void fill(int count) {
    for (int i = 0; i < count; ++i) fs().forget(file(std::to_string(i)), 1);
  }

  // Lists the root a few entries at a time, as the kernel does, and calls `act` in between.
  Strings list_in_pieces(FunctionRef<void(const std::string&)> act) {
    Strings seen;
    uint64_t cookie = 0;
    while (seen.size() < 10'000) {
      Strings piece;
      fs().readdir(kRootInode, cookie, [&](const DirectoryEntry& entry) {
        if (piece.size() == 50) return false;
        if (entry.name[0] != '.') piece.emplace_back(entry.name);
        cookie = entry.cookie;
        return true;
      });
      if (piece.empty()) break;
      for (const std::string& name : piece) act(name);
      seen.insert(seen.end(), piece.begin(), piece.end());
    }
    return seen;
  }
};

TEST_F(PosixListing, UnlinkingWhileListingSeesEveryEntryOnce) {
  fill(3000);
  EXPECT_EQ(list_in_pieces([&](const auto& name) { fs().unlink(kRootInode, name); }).size(), 3000U);
  EXPECT_EQ(names(), (Strings{".", ".."}));
}

TEST_F(PosixListing, RenamingWhileListingEnds) {
  fill(200);
  const Strings seen = list_in_pieces([&](const auto& name) {
    fs().rename(kRootInode, name, kRootInode, "temporary");
    fs().rename(kRootInode, "temporary", kRootInode, name);
  });
  EXPECT_EQ(seen.size(), 200U);
  EXPECT_EQ(names().size(), 202U);
}

TEST_F(PosixListing, ANameThatIsReplacedWhileListingIsSeenOnce) {
  fill(200);
  const Strings seen = list_in_pieces([&](const auto& /*name*/) {
    fs().forget(file("temporary"), 1);
    fs().rename(kRootInode, "temporary", kRootInode, "150");
  });
  EXPECT_EQ(std::count(seen.begin(), seen.end(), "150"), 1);
}

TEST_F(PosixListing, CookiesOutliveARemountAndAreNeverReused) {
  const auto last_cookie = [&](uint64_t from) {
    uint64_t last = 0;
    fs().readdir(kRootInode, from, [&](const DirectoryEntry& entry) {
      last = entry.cookie;
      return true;
    });
    return last;
  };
  file("a");
  const uint64_t cookie = last_cookie(0);
  fs().unlink(kRootInode, "a");
  remount();
  file("a");
  EXPECT_GT(last_cookie(cookie), cookie);
  EXPECT_EQ(last_cookie(UINT64_MAX), 0U);
}

TEST_F(PosixListing, PlusCountsALookupOfDeliveredEntriesOnly) {
  const InodeId taken = file("taken", "12345");
  const InodeId refused = file("refused");
  remount();
  uint64_t size = 0;
  fs().readdir_plus(kRootInode, 0, [&](const DirectoryEntry& entry, const Attributes& attributes) {
    if (entry.name == "taken") size = attributes.size;
    return entry.name != "refused";
  });
  EXPECT_EQ(size, 5U);
  fs().unlink(kRootInode, "taken");
  fs().unlink(kRootInode, "refused");
  EXPECT_EQ(read(taken), "12345");
  EXPECT_ERRNO(ESTALE, fs().getattr(refused));
}

TEST_F(PosixListing, PlusListsAnEntryWhoseInodeIsMalformed) {
  const InodeId id = file("bad");
  const Bytes record = store().get(posix::inode_key(id)).value_or(Bytes());
  put(posix::inode_key(id), {1, 2, 3});
  std::optional<InodeId> listed;
  fs().readdir_plus(kRootInode, 2, [&](const DirectoryEntry&, const Attributes& attributes) {
    listed = attributes.inode;
    return true;
  });
  EXPECT_EQ(listed, InodeId());
  EXPECT_ERRNO(kDamaged, find("bad"));
  put(posix::inode_key(id), record);
}

}  // namespace
}  // namespace fosterfs::testing
