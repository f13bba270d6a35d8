// Tree nodes that no member holds, and the salvage that gives them up.
#include "fs/check/salvage.h"
#include "src/page/node.h"
#include "tests/fs/scrub/fixture.h"

namespace fosterfs::testing {
namespace {

using namespace std::chrono_literals;

// A leaf is zeroed on the device, and so is all that has been archived until then.
class LostLeaf : public Scrub {
 protected:
  LostLeaf() {
    dir_ = directory("dir");
    for (int i = 0; i < 80; ++i) file(fmt::format("f{}", i), pattern(1500, i), dir_);
    large_ = file("large", pattern(9 * kMiB));  // which laps the log
    last_ = file("last", pattern(kPageSize));
    remount();
  }

  void lose_leaf(const Key& key, uint8_t level = 0) {
    for (const uint64_t offset : device().written_pages()) {
      const Bytes page = device().peek(offset, kPageSize);
      const Node node(page);
      if (node.id().value() * kPageSize != offset || node.level() != level) continue;
      if (node.tree() != TreeId::kFiles || !node.fences().covers(key)) continue;
      lost_.emplace_back(offset, page);
      device().poke(offset, Bytes(kPageSize));
    }
    ASSERT_FALSE(lost_.empty());
    MemoryStore& archive = *test_volume().archive;
    for (const std::string& name : archive.list()) {
      if (name.starts_with("run-")) archive.poke(name, Bytes(archive.peek(name).size()));
    }
    remount();
  }

  // Those of the small files that give EIO. The others must be right.
  Strings unreadable() {
    Strings paths;
    for (int i = 0; i < 80; ++i) {
      const std::string name = fmt::format("f{}", i);
      const Error error = error_of([&] { EXPECT_EQ(read(find(name, dir_)), pattern(1500, i)); });
      if (error.code() == 0) continue;
      EXPECT_EQ(error.code(), EIO);
      paths.push_back("/dir/" + name);
    }
    return paths;
  }

  InodeId dir_;
  InodeId large_;
  InodeId last_;
  std::vector<std::pair<uint64_t, Bytes>> lost_;
};

TEST_F(LostLeaf, CostsOnlyItsOwnFilesWhichAreNamedAndCanBeDeletedOrReplaced) {
  const InodeId victim = find("f40", dir_);
  lose_leaf(posix::inode_key(victim));
  EXPECT_EQ(scrub().pages_lost, 1U);
  const Strings named = fs().damaged_files();
  EXPECT_EQ(named, unreadable());
  EXPECT_TRUE(std::ranges::is_permutation(named, check().damaged_files));
  ASSERT_GE(named.size(), 2U);
  ASSERT_LE(named.size(), 4U);
  EXPECT_TRUE(fs().lookup(dir_, "f40").value_or(Attributes{}).lost);
  EXPECT_ERRNO(EIO, fs().getattr(victim));
  fs().forget(victim, 1);
  EXPECT_EQ(read(last_), pattern(kPageSize));

  for (const std::string& path : named) {
    if (path != "/dir/f40") fs().unlink(dir_, path.substr(5));
  }
  file("new", "new", dir_);
  fs().rename(dir_, "new", dir_, "f40");
  EXPECT_EQ(read(find("f40", dir_)), "new");
  EXPECT_EQ(fs().damaged_files(), Strings{});
  EXPECT_EQ(names(dir_).size(), 2 + 80 - named.size() + 1);
}

TEST_F(LostLeaf, OfExtentsCostsOnlyThatRangeAndTheRestIsFreedOnDeletion) {
  lose_leaf(posix::extent_key(large_, 30));
  EXPECT_ERRNO(EIO, read(large_, 30 * posix::Extent::kPages * kPageSize, 1));
  EXPECT_EQ(fs().damaged_files(), Strings{"/large"});
  EXPECT_EQ(read(large_, 0, kMiB), pattern(kMiB));
  EXPECT_EQ(read(large_, 8 * kMiB), pattern(kMiB, 8 * kMiB));
  EXPECT_EQ(scrub().pages_lost, 1U);
  EXPECT_EQ(fs().damaged_files(), Strings{"/large"});

  const uint64_t free_before = fs().statfs().free_pages;
  fs().unlink(kRootInode, "large");
  reclaim();
  EXPECT_GT(fs().statfs().free_pages, free_before + (8 * kMiB / kPageSize));
  EXPECT_EQ(fs().damaged_files(), Strings{});

  for (const auto& [offset, page] : lost_) device().poke(offset, page);
  scheduler().run_for(1min);
  EXPECT_EQ(problems(), "");
  EXPECT_EQ(check().pending_orphans, 0U);
}

TEST_F(LostLeaf, OfADirectoryNamesItAndLeavesTheListOnceItIsBack) {
  lose_leaf(posix::cookie_key(dir_, 70));
  EXPECT_EQ(scrub().pages_lost, 1U);
  const Strings named = fs().damaged_files();
  EXPECT_EQ(std::ranges::count(named, "/dir"), 1);
  EXPECT_ERRNO(EIO, fs().readdir(dir_, 69, [](const DirectoryEntry&) { return true; }));

  for (const auto& [offset, page] : lost_) device().poke(offset, page);
  EXPECT_EQ(scrub().pages_lost, 0U);
  EXPECT_EQ(fs().damaged_files(), Strings{});
}

TEST_F(LostLeaf, ThatHoldsTheScrubsOwnRecordDoesNotStopIt) {
  lose_leaf(posix::lease_key());
  EXPECT_EQ(scrub().pages_lost, 1U);
  EXPECT_EQ(fs().damaged_files().at(0), "/");
}

TEST_F(LostLeaf, IsNotWhatAnArchiveThatIsAwayForAMomentMakesOfASoundOne) {
  const InodeId victim = find("f40", dir_);
  test_volume().data->die(ENODEV);
  remount();
  ASSERT_NE(find("f0", dir_), InodeId());
  ASSERT_TRUE(posix::find_entry(store(), dir_, "f40"));
  ASSERT_EQ(fs().seek(large_, 0, SeekTarget::kHole), 9 * kMiB);  // which loads its leaves
  scrubber_->start();
  bool away = true;
  test_volume().archive->set_hook([&](const auto&...) {
    if (away) fail(EMFILE, "too many open files");
  });

  EXPECT_ERRNO(EMFILE, fs().lookup(dir_, "f40"));
  EXPECT_ERRNO(EMFILE, fs().unlink(dir_, "f40"));
  EXPECT_ERRNO(EMFILE, read(large_));
  EXPECT_ERRNO(EMFILE, salvage_volume(test_volume().volume(), kUser, clock(), [](const auto&) {}));
  scheduler().run_for(5s);
  away = false;
  EXPECT_EQ(fs().damaged_files(), Strings{});
  EXPECT_FALSE(finish().found_damage());
  EXPECT_EQ(find("f40", dir_), victim);
  EXPECT_EQ(problems(), "");
  test_volume().archive->set_hook({});
}

class Salvage : public LostLeaf {
 protected:
  // Returns what it says.
  std::string salvage() {
    std::string notes;
    salvage_volume(test_volume().volume(), kUser, clock(),
                   [&](const std::string& note) { notes += note + '\n'; });
    EXPECT_EQ(problems(), "") << notes;
    return notes;
  }
};

TEST_F(Salvage, ChangesNothingIfNoNodeIsLost) {
  const Lsn end = store().end_lsn();
  EXPECT_EQ(salvage(), "");
  EXPECT_EQ(store().end_lsn(), end);
}

TEST_F(Salvage, MovesAFileWithLostExtentsAsideAndFreesTheirPages) {
  lose_leaf(posix::extent_key(large_, 30));
  const uint64_t free_before = fs().statfs().free_pages;
  const std::string name = fmt::format("{}-large", large_);
  EXPECT_NE(salvage().find("/lost+found/" + name + ": put here"), std::string::npos);
  remount();
  EXPECT_EQ(find("large"), InodeId());
  EXPECT_EQ(find(name, find("lost+found")), large_);
  EXPECT_EQ(read(large_, 8 * kMiB), pattern(kMiB, 8 * kMiB));
  EXPECT_GT(fs().statfs().free_pages, free_before);
}

TEST_F(Salvage, KeepsNoRoomForReservedPagesThatItHasFreed) {
  const InodeId reserved = file("reserved", "");
  fs().fallocate(reserved, 0, 9 * kMiB, {});
  file("later", pattern(9 * kMiB));  // which laps the log
  remount();
  lose_leaf(posix::extent_key(reserved, 30));
  salvage();
  remount();
  EXPECT_GT(store().usage().reserved_pages, 0U);
  fs().setattr(reserved, {.size = 0});
  reclaim();
  EXPECT_EQ(store().usage().reserved_pages, 0U);
}

TEST_F(Salvage, RebuildsOneIndexOfADirectoryFromTheOther) {
  const InodeId many = directory("many");
  for (int i = 0; i < 600; ++i) fs().link(last_, many, fmt::format("name{}", i));
  const Strings before = names(many);
  remount();
  lose_leaf(posix::name_key(many, "name300"));
  lose_leaf(posix::link_key(last_, many, 300));
  salvage();
  remount();
  EXPECT_EQ(names(many), before);
  EXPECT_EQ(fs().getattr(find("name300", many)).links, 601U);
}

TEST_F(Salvage, GivesUpALostBranch) {
  for (int i = 0; i < 600; ++i) file(fmt::format("g{}", i), pattern(1900, i));
  remount();
  lose_leaf(posix::inode_key(find("g590")), 1);
  EXPECT_NE(salvage().find("/g590: removed"), std::string::npos);
  remount();
  EXPECT_EQ(read(last_), pattern(kPageSize));
  EXPECT_EQ(read(file("new", "new")), "new");
}

TEST_F(Salvage, ThatIsCutShortBarsWritableMountsAndIsFinishedByAnother) {
  lose_leaf(posix::extent_key(large_, 30));
  const auto interrupt = [](const std::string&) { fail(EINTR, "interrupted"); };
  EXPECT_ERRNO(EINTR, salvage_volume(test_volume().volume(), kUser, clock(), interrupt));
  EXPECT_ERRNO(EUCLEAN, FileSystem(store(), {}, {clock(), scheduler(), events()}));
  EXPECT_NE(problems().find("cut short"), std::string::npos);
  EXPECT_NE(salvage().find("-large: put here"), std::string::npos);
}

TEST_F(Salvage, ThatIsCutShortBeforeItsMarkIsFinishedByAnother) {
  erase(posix::lease_key());
  salvage();
  remount();
  EXPECT_EQ(read(file("new", "new")), "new");
}

// Erasing records behind the file system's back stands for a lost node that has been given up.
TEST(SalvageOfAnyStretchOfRecords, LeavesASoundVolumeWithNoWrongByteOutsideLostAndFound) {
  for (uint64_t seed = 0; seed < 150; ++seed) {
    SCOPED_TRACE(seed);
    Mounted volume;
    std::map<InodeId, std::string> contents;
    InodeId in = kRootInode;
    for (int i = 0; i < 4; ++i) {
      const std::string content = pattern(i % 2 == 0 ? 2000 : 70 * kPageSize, i);
      const InodeId id = volume.file("file", content, in);
      contents[id] = content;
      volume.fs().setxattr(id, "user.a", Bytes(i * 1300));
      volume.fs().link(id, kRootInode, fmt::format("link{}", i));
      volume.fs().symlink(in, "symlink", pattern(i * 1000 + 1), kUser);
      in = volume.directory("sub", in);
      volume.fs().setxattr(in, "user.a", Bytes(10));
    }
    volume.fs().tmpfile(kRootInode, 0600, kUser);
    std::vector<Key> keys;
    volume.store().scan({}, {},
                        [&](KeyView key, ByteView) { return !keys.emplace_back(key).empty(); });
    volume.truncate(volume.scattered_file("cut", 70), 0);

    Dice dice(seed);
    for (int stretch = 0; stretch < 2; ++stretch) {
      const size_t first = seed % 5 == 0 && stretch == 0 ? 0 : dice.below(keys.size());
      const Key& last = keys[std::min(first + dice.below(12), keys.size() - 1)];
      volume.store().scan(keys[first], last + '\0', [&](KeyView key, ByteView) {
        volume.erase(Key(key));
        return true;
      });
    }
    volume.put(posix::salvage_key(), {});
    salvage_volume(volume.test_volume().volume(), kUser, volume.clock(), [](const std::string&) {});
    ASSERT_EQ(volume.problems(), "");
    for (const auto& [id, content] : contents) {
      const std::optional<posix::Inode> inode = posix::find_inode(volume.store(), id);
      if (!inode || volume.read(id) == content) continue;
      EXPECT_EQ(inode->parent, volume.find("lost+found"));
      EXPECT_EQ(inode->links, 1U);
    }
  }
}

}  // namespace
}  // namespace fosterfs::testing
