// Which copy a read or a restore takes a page from, and what it makes of those that fail.
#include <gtest/gtest.h>

#include "restore/page_reader.h"
#include "restore/restorer.h"
#include "src/base/checksum.h"
#include "tests/restore/fake_copies.h"
#include "tests/support/errors.h"
#include "tests/support/memory_store.h"
#include "tests/wal/test_log.h"
#include "wal/membership.h"

namespace fosterfs::testing {
namespace {

constexpr uint64_t kFirst = 100;
constexpr size_t kCount = 256;

// Fails the next `count` reads.
void fail_reads(MemoryMember& member, int code, int count = 1'000'000) {
  member.set_hook([code, left = std::make_shared<int>(count)](const Io& io) {
    if (!io.mutates() && (*left)-- > 0) fail(code, "a planted failure");
  });
}

// It begins with kCount data pages that are on the device and in the archive, and not in the log.
class Sources : public ::testing::Test, public restore::AllocationMap {
 protected:
  Sources() {
    archive::format_store(store, wal::superblock_for(test.volume, Role::kArchive));
    reopen_archive();
    for (size_t i = 0; i < kCount; ++i) versions.push_back(put(PageId(kFirst + i), i));
    archive_all();
    test.device.poke(test.offset_of(versions.front().lsn), Bytes(2 * kMiB));
  }

  void reopen_archive() {
    archive.archive.reset();
    archive.archive = std::make_shared<archive::Archive>(store, archive::Access::kReadWrite);
  }

  PageVersion put(PageId page, uint64_t seed) {
    Bytes bytes(kPageSize);
    Dice dice(seed);
    for (uint8_t& byte : bytes) byte = static_cast<uint8_t>(dice.next());
    const Record record{Lsn(), Lsn(), page, RecordType::kDataImage, 0, checksum(bytes), bytes};
    data.device->poke(page.value() * kPageSize, bytes);
    return {page, PageKind::kData, test.append({&record, 1}), record.page_checksum};
  }

  void archive_all() {
    test.log->flush_all();
    const Superblock volume = wal::superblock_for(test.volume, Role::kArchive);
    while (archive.archive->archive_from(*test.log, volume)) {
    }
    for (const wal::PageState& state : test.table->snapshot()) {
      test.table->mark_anchored(state.page, state.last);
    }
    test.table->drop_archived(archive.end());
  }

  void ruin_archive() {
    for (const std::string& name : archive.archive->files()) {
      store.poke(name, Bytes(store.peek(name).size()));
    }
    reopen_archive();
  }

  // Returns the pages that are to be written back.
  std::vector<PageId> read_all() {
    std::vector<restore::PageRead> reads;
    reads.reserve(versions.size());
    for (const PageVersion& version : versions) {
      reads.push_back({version, buffer.page(reads.size())});
    }
    zero_bytes(buffer.bytes());
    std::vector<PageId> repaired;
    reader.read_many(
        reads, [&](const restore::PageRead& read) { repaired.push_back(read.expected.page); });
    for (const restore::PageRead& read : reads) {
      EXPECT_TRUE(read.done && checksum(read.into) == read.expected.checksum);
    }
    return repaired;
  }

  Error read_first() {
    return error_of([&] { reader.read(versions.front(), buffer.page(0)); });
  }

  size_t pages_on_device() {
    return std::ranges::count_if(versions, [&](const PageVersion& version) {
      return checksum(data.device->peek(version.page.value() * kPageSize, kPageSize)) ==
             version.checksum;
    });
  }

  Error step() {
    return error_of([&] { restorer.step(); });
  }

  std::vector<bool> allocated(PageRange range) override {
    if (map_failure) throw Error(*map_failure);
    std::vector<bool> flags(range.count);
    std::fill_n(flags.begin(), kFirst + kCount + 1, true);
    return flags;
  }

  TestLog test;
  RecordedEvents events;
  MemoryStore store{"archive"};
  FakeArchive archive;
  FakeData data{test.volume.data_pages};
  const restore::Rebuilder rebuilder{*test.log, archive};
  restore::PageReader reader{test.volume, data, rebuilder, *test.table, test.clock, events};
  restore::Restorer restorer{test.volume, data,  *test.log,  *test.table,
                             archive,     *this, test.clock, events};
  std::vector<PageVersion> versions;
  AlignedBuffer buffer{kCount * kPageSize};
  std::optional<Error> map_failure;
};

using ReadMany = Sources;
using LastCopy = Sources;
using RestoreSources = Sources;

TEST_F(ReadMany, ASoundDeviceIsReadOnceAndOnlyBadPagesAreWrittenBack) {
  int reads = 0;
  data.device->set_hook([&](const Io&) { ++reads; });
  EXPECT_TRUE(read_all().empty());
  EXPECT_EQ(reads, 1);

  data.device->flip_bit((kFirst + 3) * kPageSize);
  data.device->make_unreadable((kFirst + 9) * kPageSize, 1);
  EXPECT_EQ(read_all(), (std::vector{PageId(kFirst + 3), PageId(kFirst + 9)}));
  EXPECT_EQ(reader.counters().repaired, 2U);
}

TEST_F(ReadMany, WithoutADeviceTheArchiveIsReadInOnePass) {
  data.device.reset();
  reopen_archive();
  std::ranges::reverse(versions);
  int reads = 0;
  store.set_hook([&](const Io& io) { reads += io.kind == IoKind::kRead ? 1 : 0; });
  EXPECT_TRUE(read_all().empty());
  EXPECT_LE(reads, 6);  // the index, and the blocks
  EXPECT_EQ(reader.counters().rebuilt, kCount);
  store.set_hook({});
}

TEST_F(ReadMany, GivesTheVersionThatIsNamedThoughTheArchiveHasANewerOrAnOlder) {
  put(versions[5].page, 1000);
  archive_all();
  versions[6] = put(versions[6].page, 1001);
  data.device.reset();
  read_all();
  EXPECT_EQ(reader.counters().rebuilt, kCount);

  ++versions[7].checksum;
  EXPECT_TRUE(error_of([&] { read_all(); }).is_damage());
}

TEST_F(ReadMany, AFailureThatPassesIsNoRepair) {
  fail_reads(*data.device, EIO, 1);
  EXPECT_EQ(read_first().code(), 0);
  fail_reads(*data.device, EIO, 2);
  EXPECT_TRUE(read_all().empty());
  EXPECT_EQ(reader.counters().repaired, 0U);
}

TEST_F(ReadMany, AShortageOrAPassingErrorKeepsItsKindAndIsNoLoss) {
  fail_reads(*data.device, ENOMEM);
  EXPECT_TRUE(error_of([&] { read_all(); }).is_shortage());
  data.device.reset();
  reopen_archive();
  for (const int code : {EMFILE, ENOMEM, EIO}) {
    fail_reads(store, code);
    EXPECT_EQ(read_first().kind(), kind_of(code));
    EXPECT_EQ(error_of([&] { read_all(); }).kind(), kind_of(code));
  }
  store.set_hook({});
  read_all();
  EXPECT_EQ(reader.counters().lost + reader.counters().repaired, 0U);
  EXPECT_EQ(events.count(Severity::kError), 0U) << events.text();
}

TEST_F(LastCopy, OnTheDeviceIsTriedUntilItsFailureLasts) {
  ruin_archive();
  fail_reads(*data.device, EIO, Backoff::kAttempts);
  EXPECT_EQ(read_first().code(), 0);
  EXPECT_EQ(reader.counters().lost + reader.counters().repaired, 0U);
  fail_reads(*data.device, EIO);
  EXPECT_TRUE(read_first().is_damage());
  EXPECT_EQ(reader.counters().lost, 1U);
}

TEST_F(LastCopy, OnTheFormerDeviceIsVerifiedAndWrittenBack) {
  ruin_archive();
  data.begin_restore(false);
  EXPECT_EQ(read_all().size(), kCount);

  fail_reads(*data.former, EIO);
  EXPECT_EQ(read_first().kind(), ErrorKind::kPassing);
  EXPECT_EQ(reader.counters().lost, 0U);
  data.former->set_hook({});
  data.former->flip_bit(kFirst * kPageSize);
  EXPECT_TRUE(read_first().is_damage());
}

TEST_F(LastCopy, IsNeverTakenWithoutAChecksum) {
  ruin_archive();
  data.former = data.device;
  versions.front().checksum = 0;
  EXPECT_TRUE(read_first().is_damage());
}

TEST_F(RestoreSources, ACurrentFormerDeviceStandsInForADamagedArchive) {
  ruin_archive();
  data.begin_restore(true);
  ASSERT_TRUE(restorer.step());
  ASSERT_EQ(pages_on_device(), kCount);
  EXPECT_EQ(restorer.pages_lost() + restorer.pages_unverified(), 0U);
  EXPECT_GE(data.device->written_pages().front(), kSuperblockArea);
}

TEST_F(RestoreSources, OnlyACurrentFormerDeviceStandsInForAnArchiveThatFailsOrIsAbsent) {
  versions[1] = put(versions[1].page, 1000);
  const std::vector<std::function<void()>> faults = {[&] { archive.whole = false; },
                                                     [&] {
                                                       archive.whole = true;
                                                       reopen_archive();
                                                       store.die();
                                                     },
                                                     [&] { archive.archive.reset(); }};
  for (const auto& fault : faults) {
    fault();
    data.begin_restore(false);
    EXPECT_EQ(step().code(), EIO);
    data.former_is_current = true;
    EXPECT_EQ(step().code(), 0);
    EXPECT_EQ(pages_on_device(), kCount);
  }
  EXPECT_EQ(restorer.pages_lost() + restorer.pages_unverified(), 0U);
}

TEST_F(RestoreSources, AFormerDeviceThatFallsBehindDuringTheStepDoesNotCount) {
  archive.archive.reset();
  data.begin_restore(true);
  data.former->set_hook([&](const Io&) { data.former_is_current = false; });
  EXPECT_EQ(step().kind(), ErrorKind::kMemberDead);
  EXPECT_TRUE(data.restoring);
}

TEST_F(RestoreSources, AFailedFormerDeviceGivesUnverifiedPagesAndOnlyALastingErrorLosesOne) {
  ruin_archive();
  data.begin_restore(false);
  data.former->make_unreadable(kFirst * kPageSize, 1);
  for (unsigned i = 0; i < Backoff::kAttempts; ++i) {
    EXPECT_EQ(step().kind(), ErrorKind::kPassing);
    EXPECT_EQ(restorer.pages_lost(), 0U);
  }
  EXPECT_EQ(step().code(), 0);
  EXPECT_EQ(pages_on_device(), kCount - 1);
  EXPECT_EQ(restorer.pages_lost(), 1U);
  EXPECT_GE(restorer.pages_unverified(), kCount - 1);
}

TEST_F(RestoreSources, AShortageAnywhereOnlyDelaysIt) {
  reopen_archive();
  data.begin_restore(true);
  const auto expect_shortages = [&] {
    for (unsigned i = 0; i < 2 * Backoff::kAttempts; ++i) EXPECT_TRUE(step().is_shortage());
  };
  map_failure = Error(ENOMEM, "no memory");
  expect_shortages();
  map_failure.reset();
  fail_reads(store, EMFILE);
  expect_shortages();
  store.set_hook({});
  for (const IoKind kind : {IoKind::kWrite, IoKind::kFlush}) {
    data.device->set_hook([kind](const Io& io) {
      if (io.kind == kind) fail(ENOSPC, "no space");
    });
    expect_shortages();
  }
  data.device->set_hook({});
  EXPECT_EQ(step().code(), 0);
  EXPECT_EQ(pages_on_device(), kCount);
  EXPECT_EQ(restorer.pages_lost(), 0U);
}

TEST_F(RestoreSources, AMapThatIsLostMeansAllPagesButOneThatDoesNotAnswerIsAskedAgain) {
  data.begin_restore(false);
  map_failure = Error(EIO, "no answer");
  EXPECT_EQ(step().kind(), ErrorKind::kPassing);
  map_failure = Error(kDamaged, "lost");
  EXPECT_EQ(step().code(), 0);
  EXPECT_EQ(pages_on_device(), kCount);
}

}  // namespace
}  // namespace fosterfs::testing
