// Errors that say nothing about a page: those that may pass, and shortages.
#include "fs/check/salvage.h"
#include "fs/engine/space/space_format.h"
#include "fs/engine/tree/descent.h"
#include "tests/fs/scrub/fixture.h"

namespace fosterfs::testing {
namespace {

using namespace std::chrono_literals;

enum class Victim : uint8_t { kFilesNode, kFreeSpaceNode, kDataPage };

void fail_reads(MemoryMember& member, int code) {
  member.set_hook([code](const Io& io) {
    if (!io.mutates()) fail(code, "a planted failure");
  });
}

// One page is bad on the device, so only the archive holds it, and that fails with some errno.
class Unanswered : public ::testing::TestWithParam<std::tuple<Victim, int>>, public Mounted {
 protected:
  // Enough for the free-space tree to have a leaf that nothing else reads.
  static constexpr uint64_t kChunks = 5;

  Unanswered() : Mounted(256 * kMiB) {
    for (int i = 0; i < 40; ++i) file(std::to_string(i), pattern(i % 2 == 0 ? 1500 : 9000, i));
    const InodeId reserved = file("reserved");
    if (victim() == Victim::kFreeSpaceNode) {
      fs().fallocate(reserved, 0, kChunks * kChunkPages * kPageSize, {});
      truncate(reserved, 0);
      reclaim();
    }
    remount();
    file("lap", pattern(9 * kMiB));
    remount();
    test_volume().data->flip_bit((victim_page().value() * kPageSize) + 70);
    remount();
    fail_reads(*test_volume().archive, code());
  }

  static Victim victim() { return std::get<0>(GetParam()); }
  static int code() { return std::get<1>(GetParam()); }
  void answer() { test_volume().archive->set_hook({}); }

  PageId victim_page() {
    const InodeId id = find("21");
    if (victim() == Victim::kDataPage) return extent(id).refs[0].page;
    const bool in_files = victim() == Victim::kFilesNode;
    const Key key = in_files ? posix::inode_key(id) : chunk_key(kChunks);
    for (PageId page = Descent::root_of(in_files ? TreeId::kFiles : TreeId::kFreeSpace);;) {
      const Bytes bytes = test_volume().data->peek(page.value() * kPageSize, kPageSize);
      const std::optional<Link> link = Link::towards(Node(bytes), key);
      if (!link) return page;
      page = link->ref.page;
    }
  }
};

TEST_P(Unanswered, IsNoLossToACheckASalvageOrAScrub) {
  const bool waits = kind_of(code()) == ErrorKind::kShortage;
  if (waits) {
    EXPECT_TRUE(error_of([&] { check(); }).is_shortage());
  } else {
    const CheckReport report = check();
    EXPECT_TRUE(report.unanswered && !report.clean());
    EXPECT_EQ(report.damaged_files, Strings{});
  }

  put(posix::salvage_key(), {});
  const auto salvage = [&] {
    salvage_volume(test_volume().volume(), kUser, clock(),
                   [](const std::string& note) { ADD_FAILURE() << note; });
  };
  EXPECT_EQ(error_of(salvage).kind(), kind_of(code()));
  erase(posix::salvage_key());

  Scrubber scrubber(test_volume().volume(), fs(), {clock(), scheduler(), events()});
  scrubber.start();
  scheduler().run_for(1min);
  EXPECT_EQ(scrubber.status().state, waits ? ScrubState::kRunning : ScrubState::kPaused);
  EXPECT_EQ(fs().damaged_files(), Strings{});

  answer();
  if (!waits) scrubber.resume();
  scheduler().run_for(1min);
  EXPECT_EQ(scrubber.status().state, ScrubState::kFinished);
  EXPECT_FALSE(scrubber.status().found_damage());
  EXPECT_EQ(scrubber.status().pages_repaired, 1U);
  EXPECT_EQ(test_volume().status().pages_lost, 0U);
  EXPECT_EQ(problems(), "");
  EXPECT_EQ(read(find("21")), pattern(9000, 21));
}

INSTANTIATE_TEST_SUITE_P(Each, Unanswered,
                         ::testing::Combine(::testing::Values(Victim::kFilesNode,
                                                              Victim::kFreeSpaceNode,
                                                              Victim::kDataPage),
                                            ::testing::Values(EIO, EMFILE)));

TEST_F(Scrub, TakesAShortageAtAnyReadOfTheArchiveForNoDamage) {
  populate(10);
  remount();
  for (bool failed = true; failed;) {
    const uint64_t spared = scrubber_->status().number;
    uint64_t reads = 0;
    test_volume().archive->set_hook([&](const Io& io) {
      if (!io.mutates() && reads++ >= spared) fail(ENOMEM, "a planted failure");
    });
    scrubber_->start();
    scheduler().run_for(1min);
    failed = reads > spared;
    if (failed) {
      reads = 0;
      const Error error = error_of([&] {
        EXPECT_TRUE(check_volume(test_volume().volume(), {.archive = true}).clean()) << spared;
      });
      EXPECT_TRUE(error.code() == 0 || error.is_shortage());
    }
    test_volume().archive->set_hook({});
    ASSERT_EQ(finish().problem, "") << spared;
  }
}

TEST_F(Scrub, OutlastsWritesThatAreRefusedForLackOfRoom) {
  const InodeId id = file("file", pattern(kMiB));
  const InodeId filler = file("filler");
  for (uint64_t size = 64 * kMiB, end = 0; size >= kPageSize; size /= 2) {
    while (error_of([&] { fs().fallocate(filler, end, size, {}); }).code() == 0) end += size;
  }
  remount();
  EXPECT_ERRNO(ENOSPC, write(id, kMiB, pattern(kMiB)));
  spoil(id, 7);
  EXPECT_EQ(scrub().pages_repaired, 1U);
  expect_device_sound();
}

TEST_F(Scrub, StartsAndFinishesThoughTheLogHasNoRoomForAWhile) {
  const InodeId id = file("file", pattern(kMiB));
  remount();
  spoil(id, 7);
  test_volume().log->set_hook([](const Io& io) {
    if (io.kind == IoKind::kWrite) fail(ENOSPC, "a planted failure");
  });
  scrubber_->start();
  scheduler().run_for(1min);
  EXPECT_NE(scrubber_->status().state, ScrubState::kPaused) << events().text();
  test_volume().log->set_hook({});
  const ScrubStatus done = finish();
  EXPECT_EQ(done.pages_repaired, 1U);
  EXPECT_FALSE(done.found_damage());
  expect_device_sound();
}

}  // namespace
}  // namespace fosterfs::testing
