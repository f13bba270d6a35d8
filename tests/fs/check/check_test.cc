#include <gtest/gtest.h>

#include "tests/fs/posix/mounted.h"
#include "tests/support/memory_member.h"

namespace fosterfs::testing {
namespace {

using posix::Entry;
using posix::Extent;
using posix::Inode;
using posix::Kind;

class Check : public ::testing::Test, public Mounted {
 protected:
  void SetUp() override { ASSERT_EQ(problems(), ""); }

  ::testing::AssertionResult finds(std::string_view text) {
    const std::string found = problems();
    if (found.find(text) != std::string::npos) return ::testing::AssertionSuccess();
    return ::testing::AssertionFailure() << "the check found:\n" << found;
  }

  Entry entry(InodeId in, std::string_view name) {
    return posix::find_entry(store(), in, name).value_or(Entry{});
  }

  void put_entry(InodeId in, const Entry& changed) {
    put(posix::name_key(in, changed.name), changed.encode_by_name());
    put(posix::cookie_key(in, changed.cookie), changed.encode_by_cookie());
  }

  void erase_entry(InodeId in, const Entry& gone) {
    erase(posix::name_key(in, gone.name));
    erase(posix::cookie_key(in, gone.cookie));
  }

  void edit_first_ref(FunctionRef<void(DataRef&)> change) {
    Extent changed = extent(big_);
    change(changed.refs[0]);
    put(posix::extent_key(big_, 0), changed.encode());
  }

  const InodeId dir_ = directory("dir");
  const InodeId big_ = file("big", pattern(10'000), dir_);
  const InodeId small_ = file("small", "small", dir_);
};

TEST_F(Check, CountsWhatACleanVolumeHoldsAndCommitsNothing) {
  const Lsn end = store().end_lsn();
  const CheckReport report = check();
  EXPECT_TRUE(report.clean());
  EXPECT_EQ(report.inodes, 4U);
  EXPECT_EQ(report.directories, 2U);
  EXPECT_EQ(report.data_pages, 3U);
  const SpaceUsage usage = store().usage();
  EXPECT_EQ(report.data_pages + report.structure_pages, usage.total_pages - usage.free_pages);
  EXPECT_EQ(store().end_lsn(), end);
}

TEST_F(Check, ReportsProgress) {
  file("large", pattern(17 * kMiB));
  uint64_t done = 0;
  check_volume(test_volume().volume(), {.progress = [&](uint64_t pages, uint64_t total) {
                 done = pages;
                 EXPECT_GT(total, pages);
               }});
  EXPECT_GT(done, 0U);
}

TEST_F(Check, CountsAPageThatWasBadOnTheDeviceAsRepaired) {
  const PageId page = extent(big_).refs[1].page;
  remount();
  test_volume().data->flip_bit(page.value() * kPageSize + 9);
  const CheckReport report = check();
  EXPECT_TRUE(report.clean());
  EXPECT_EQ(report.pages_repaired, 1U);
}

TEST_F(Check, NamesAFileWithALostPageOnce) {
  lose_page(big_, 0);
  lose_page(big_, 2);
  const CheckReport report = check();
  EXPECT_EQ(report.damaged_files, std::vector<std::string>{"/dir/big"});
  EXPECT_EQ(report.problem_count, 1U);
}

TEST_F(Check, GoesOnPastALeafThatCannotBeRebuilt) {
  const std::string marker = "only in the lost leaf";
  for (int i = 0; i < 40; ++i) file(std::to_string(i), (i == 20 ? marker : "") + pattern(1000));
  const InodeId last = file("last", pattern(9 * kMiB));  // which laps the log
  edit_inode(last, [](Inode& inode) { inode.links = 2; });
  remount();
  MemoryDevice& device = *test_volume().data;
  for (const uint64_t offset : device.written_pages()) {
    const Bytes page = device.peek(offset, kPageSize);
    if (as_text(page).find(marker) != std::string_view::npos) device.flip_bit(offset + 100);
  }
  test_volume().archive->die();
  EXPECT_TRUE(finds("cannot be read"));
  EXPECT_TRUE(finds("/last: it counts 2 links, but has 1"));
  EXPECT_FALSE(finds("allocated but not in use"));
}

TEST_F(Check, FindsWrongLinkCounts) {
  edit_inode(small_, [](Inode& inode) { inode.links = 2; });
  edit_inode(dir_, [](Inode& inode) { inode.links = 3; });
  EXPECT_TRUE(finds("/dir/small: it counts 2 links, but has 1"));
  EXPECT_TRUE(finds("/dir: it counts 3 links, but has 2"));
}

TEST_F(Check, FindsAWrongEntryCountAndAFutureCookie) {
  edit_inode(dir_, [](Inode& inode) {
    inode.size = 5;
    --inode.next_cookie;
  });
  EXPECT_TRUE(finds("/dir: it counts 5 entries, but has 2"));
  EXPECT_TRUE(finds("\"small\" has a cookie that is yet to be issued"));
}

TEST_F(Check, FindsAnEntryThatOneIndexLacks) {
  erase(posix::cookie_key(dir_, entry(dir_, "big").cookie));
  erase(posix::name_key(dir_, "small"));
  EXPECT_TRUE(finds("\"big\" is not in the index by cookie"));
  EXPECT_TRUE(finds("\"small\" is not in the index by name"));
}

TEST_F(Check, FindsAnEntryWithNoInodeAndRecordsWithNone) {
  erase(posix::inode_key(small_));
  EXPECT_TRUE(finds("which does not exist"));
  EXPECT_TRUE(finds("it has records, but no inode record"));
  EXPECT_TRUE(finds("the volume counts 4 inodes, but has 3"));
}

TEST_F(Check, FindsAnEntryOfTheWrongType) {
  Entry changed = entry(dir_, "small");
  changed.type = S_IFIFO;
  put_entry(dir_, changed);
  EXPECT_TRUE(finds("\"small\" has the wrong file type"));
}

TEST_F(Check, FindsAnInodeWithNoEntry) {
  erase_entry(dir_, entry(dir_, "small"));
  EXPECT_TRUE(finds("has no entry for it"));
}

TEST_F(Check, FindsAHardLinkThatItsInodeDoesNotKnow) {
  fs().link(small_, kRootInode, "again");
  erase(posix::link_key(small_, kRootInode, entry(kRootInode, "again").cookie));
  EXPECT_TRUE(finds("does not point back"));
}

TEST_F(Check, FindsANameCountedTwice) {
  put(posix::link_key(small_, dir_, entry(dir_, "small").cookie), {});
  edit_inode(small_, [](Inode& inode) { inode.links = 2; });
  EXPECT_TRUE(finds("a link record too many"));
}

TEST_F(Check, FindsAWrongParent) {
  const InodeId other = directory("other");
  edit_inode(other, [&](Inode& inode) { inode.parent = dir_; });
  EXPECT_TRUE(finds("has no entry for it"));
}

TEST_F(Check, FindsADirectoryWithTwoNames) {
  const InodeId other = directory("other");
  put_entry(other, {"twin", 3, dir_, S_IFDIR});
  put(posix::link_key(dir_, other, 3), {});
  EXPECT_TRUE(finds("/dir: a directory has more than one name"));
}

TEST_F(Check, FindsACycleOfDirectoriesThatIsOtherwiseSound) {
  const InodeId inner = directory("inner", dir_);
  const InodeId outside = directory("outside");
  erase_entry(kRootInode, entry(kRootInode, "dir"));
  put_entry(inner, {"dir", 3, dir_, S_IFDIR});
  edit_inode(kRootInode, [](Inode& root) { --root.links, --root.size; });
  edit_inode(inner, [](Inode& inode) { ++inode.links, ++inode.size, ++inode.next_cookie; });
  edit_inode(dir_, [&](Inode& inode) { inode.parent = inner, inode.cookie = 3; });
  EXPECT_TRUE(finds("cannot be reached from the root"));
  EXPECT_EQ(check().problem_count, 2U);
  EXPECT_EQ(error_of([&] { fs().rename(kRootInode, "outside", inner, "x"); }).code(), kDamaged);
  EXPECT_EQ(find("outside"), outside);
}

TEST_F(Check, FindsAMissingRootAndLease) {
  erase(posix::inode_key(kRootInode));
  erase(posix::lease_key());
  EXPECT_TRUE(finds("no root directory"));
  EXPECT_TRUE(finds("no inode number lease"));
}

TEST_F(Check, FindsAnInodeNumberBeyondTheLease) {
  put(posix::lease_key(), posix::encode_lease(small_));
  EXPECT_TRUE(finds("/dir/small: its number is yet to be issued"));
}

TEST_F(Check, FindsMalformedAndMisplacedRecords) {
  put("x", {});
  put(posix::make_key(dir_, static_cast<Kind>(99)), {});
  put(posix::extent_key(dir_, 0), extent(big_).encode());
  put(posix::extent_key(big_, 1), {1, 2, 3});
  put_entry(big_, {"child", 3, small_, S_IFREG});
  put(posix::inode_key(small_), {1, 2, 3});
  EXPECT_TRUE(finds("malformed key"));
  EXPECT_TRUE(finds("/dir: a record is of the unknown kind 99"));
  EXPECT_TRUE(finds("/dir: it has pages, but is not a regular file"));
  EXPECT_TRUE(finds("/dir/big: malformed extent"));
  EXPECT_TRUE(finds("/dir/big: it has entries, but"));
  EXPECT_TRUE(finds("malformed inode record"));
}

TEST_F(Check, FindsWrongInlineContent) {
  put(posix::inline_key(small_, 0), {1});
  EXPECT_TRUE(finds("/dir/small: its inline content has the wrong size"));
  erase(posix::inline_key(small_, 0));
  EXPECT_TRUE(finds("/dir/small: some of its inline content is missing"));
}

TEST_F(Check, FindsMissingExtendedAttributes) {
  fs().setxattr(big_, "user.long", Bytes(5000));
  fs().setxattr(big_, "user.short", {});
  erase(posix::xattr_key(big_, "user.long", 1));
  erase(posix::xattr_key(big_, "user.short", 0));
  EXPECT_TRUE(finds("/dir/big: part of an extended attribute is missing"));
  EXPECT_TRUE(finds("/dir/big: it counts 2 extended attributes, but has 1"));
}

TEST_F(Check, FindsAWrongBlockCountAndDataPastTheEnd) {
  edit_inode(big_, [](Inode& inode) { inode.pages = 7, inode.size = 5000; });
  EXPECT_TRUE(finds("/dir/big: it counts 7 pages, but has 3"));
  EXPECT_TRUE(finds("/dir/big: it has data at 8192, past its end"));
  EXPECT_TRUE(finds("/dir/big: its last page is not zero past its end"));
}

TEST_F(Check, FindsPointersOutOfRange) {
  edit_first_ref([](DataRef& ref) { ref.lsn = Lsn::max(); });
  EXPECT_TRUE(finds("has an LSN from the future"));
  edit_first_ref([](DataRef& ref) { ref.page = PageId::max(); });
  EXPECT_TRUE(finds("is beyond the end of the volume"));
}

TEST_F(Check, FindsAPageThatTwoFilesUse) {
  const InodeId other = file("other", pattern(10'000));
  put(posix::extent_key(other, 0), extent(big_).encode());
  EXPECT_TRUE(finds("/other: page"));
  EXPECT_TRUE(finds("is used twice"));
}

TEST_F(Check, FindsAFileThatUsesASuperblock) {
  edit_first_ref([](DataRef& ref) { ref = {.page = PageId(1)}; });
  EXPECT_TRUE(finds("page 1, a tree node or superblock, is used twice"));
}

TEST_F(Check, FindsLeakedPages) {
  Batch batch;
  batch.allocate(store().claim_pages(3, PageId(5000)));
  store().commit(std::move(batch));
  EXPECT_TRUE(finds("pages 5000 to 5002 are allocated but not in use"));
}

TEST_F(Check, FindsAPageInUseThatIsMarkedFree) {
  edit_first_ref([](DataRef& ref) { ref = {.page = PageId(5000)}; });
  EXPECT_TRUE(finds("page 5000 is in use but marked free"));
}

TEST_F(Check, FindsMissingAndStrayOrphanRecords) {
  fs().unlink(dir_, "small");
  erase(posix::unlinked_key(small_));
  put(posix::unlinked_key(big_), {});
  const posix::Truncation truncation{dir_, Lsn(1), 0, 1};
  put(posix::truncation_key(truncation.inode, truncation.lsn), truncation.encode());
  edit_inode(big_, [](Inode& inode) { inode.truncations = 1; });
  EXPECT_TRUE(finds("it has no links and no orphan record"));
  EXPECT_TRUE(finds("has an orphan record, but is not unlinked"));
  EXPECT_TRUE(finds("does not know of its orphan record"));
  EXPECT_TRUE(finds("miscounts its orphan records"));
}

TEST_F(Check, CountsAllProblemsButListsFew) {
  for (uint64_t i = 0; i < 50; ++i) put(posix::make_key(dir_, static_cast<Kind>(99), {i}), {});
  const CheckReport report = check_volume(test_volume().volume(), {.max_listed = 5});
  EXPECT_EQ(report.problem_count, 50U);
  EXPECT_EQ(report.problems.size(), 5U);
}

TEST_F(Check, AnyDamagedByteOfARecordGivesErrorsAndNoCrash) {
  fs().link(small_, kRootInode, "again");
  fs().symlink(dir_, "link", "target", kUser);
  std::map<Key, Bytes> records;
  store().scan(posix::lease_key(), {}, [&](KeyView key, ByteView value) {
    return records.emplace(key, to_bytes(value)).second;
  });
  remount({.atime = AtimePolicy::kNever});
  size_t noticed = 0;
  for (const auto& [key, value] : records) {
    for (size_t i = 0; i < value.size(); ++i) {
      Bytes damaged = value;
      damaged[i] ^= 0x81;
      put(key, damaged);
      noticed += check().clean() ? 0 : 1;
      for (const char* name : {"big", "small", "link"}) {
        error_of([&] { read(find(name, find("dir")), 0, 20'000); });
      }
      error_of([&] { names(dir_); });
    }
    put(key, value);
  }
  EXPECT_GT(noticed, 300U);
  EXPECT_EQ(problems(), "");
}

}  // namespace
}  // namespace fosterfs::testing
