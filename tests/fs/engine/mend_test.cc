// Mending, filling and rescuing an archive, on a whole engine.
#include "archive/stores/snapshot.h"
#include "fs/history/history.h"
#include "fs/history/past.h"
#include "fs/offline/offline_restore.h"
#include "tests/fs/engine/fixture.h"

namespace fosterfs::testing {
namespace {

std::vector<DataRef> blob_pointers(KeyView key, ByteView value) {
  std::vector<DataRef> refs;
  for (size_t at = 0; key.starts_with('#') && at < value.size(); at += DataRef::kEncodedSize) {
    refs.push_back(DataRef::decode(value.subspan(at)));
  }
  return refs;
}

// Three rounds of changes, each in runs of its own and with a mark.
struct Marked : TestVolume {
  Marked() : TestVolume({.volume = {.cache_bytes = kMinCacheBytes, .find_refs = blob_pointers}}) {
    for (uint64_t round = 0; round < 3; ++round) {
      const std::vector<std::string> before = archive->list();
      fill(store(), round, 1);
      for (uint64_t i = 0; i < 200; ++i) put(store(), numbered(i), pattern(1000 * round + i, 100));
      volume().history().add_mark(std::to_string(round));
      states.push_back(contents(store()));
      for (const std::string& name : archive->list()) {
        if (archive->peek(name).size() > 200 * kKiB && std::ranges::count(before, name) == 0) {
          runs.push_back(name);
        }
      }
      reopen();
    }
  }

  // Leaves the archive as the only way to rebuild the pages so far.
  void lap_the_log() {
    for (uint64_t lap = 0; lap < 34; ++lap) fill(store(), 9, 1);
    reopen();
  }

  void lose_run(size_t round) {
    close();
    archive->remove(runs.at(round));
    open();
  }

  void find_damage() {
    archive::Verification progress;
    while (volume().verify_archive(progress)) {
    }
    ASSERT_EQ(progress.damage.size(), 1U);
  }

  void mend() {
    for (int step = 0; step < 500; ++step) scheduler().run("seed");
  }

  // The keys at a mark, or none if they are refused.
  std::optional<Contents> at_mark(size_t round) {
    const auto snapshot = std::make_shared<archive::Snapshot>(archive);
    const archive::Point mark = snapshot->marks().at(round);
    std::optional<Contents> found;
    const Error error = error_of([&] {
      ManualRuntime own;
      Volume past(members_as_of(snapshot, mark),
                  {.cache_bytes = kMinCacheBytes, .read_only = true, .as_of = mark}, own.runtime());
      found = contents(past.store());
    });
    EXPECT_EQ(error.code(), found ? 0 : EIO) << error.what();
    return found;
  }

  void expect_archive_holds_all(uint64_t first_blob = 0) {
    EXPECT_EQ(status().archive.damaged, 0U) << events().text();
    const Contents expected = contents(store());
    close();
    data = nullptr;
    open();
    EXPECT_TRUE(contents(store()) == expected);
    EXPECT_TRUE(is_filled(store(), first_blob, 3 - first_blob));
  }

  std::vector<Contents> states;
  std::vector<std::string> runs;
};

TEST(ArchiveMend, KeepsTheMarksAndRefusesTheNodesThatWereLost) {
  Marked test;
  test.lose_run(1);
  test.run_background();
  EXPECT_EQ(test.status().state, VolumeState::kHealthy);
  EXPECT_TRUE(test.events().contains("may affect 2 of the marks")) << test.events().text();
  for (int fold = 0; fold < 2; ++fold) {
    EXPECT_TRUE(test.at_mark(0) == test.states[0]);
    EXPECT_FALSE(test.at_mark(1).has_value());
    EXPECT_TRUE(test.at_mark(2) == test.states[2]);
    test.volume().history().set_retention({});
    while (test.volume().history().compact_some(test.clock().now())) {
    }
  }
  test.expect_archive_holds_all();
}

TEST(ArchiveMend, ADirtyPageThatKeepsChangingIsNotMissed) {
  Marked test;
  write_blob(test.store(), 5, 0, pattern(1, kPageSize));
  test.volume().history().add_mark("3");
  // The page's image is lost, and it changes between each look at its leaf and the read of it.
  test.archive->remove(test.archive->list().back());
  test.find_damage();
  const uint64_t offset = blob_refs(test.store(), 5).front().page.value() * kPageSize;
  uint64_t changes = 0;
  test.data->set_hook([&, busy = false](const Io& io) mutable {
    if (io.kind != IoKind::kRead || io.offset != offset || std::exchange(busy, true)) return;
    write_blob(test.store(), 5, 8, pattern(++changes, 8));
    busy = false;
  });
  test.mend();
  test.data->set_hook({});
  ASSERT_GT(changes, 0U);
  const Bytes expected = read_blob(test.store(), 5);
  test.lap_the_log();
  test.expect_archive_holds_all();
  EXPECT_TRUE(read_blob(test.store(), 5) == expected);
}

TEST(ArchiveMend, WritesNothingToTheDataDevice) {
  Marked test;
  test.lose_run(0);
  put(test.store(), "dirty", pattern(1, 10));
  write_blob(test.store(), 5, 0, pattern(1, kPageSize));
  uint64_t writes = 0;
  test.data->set_hook([&](const Io& io) {
    if (io.kind == IoKind::kWrite && io.offset >= kSuperblockArea) ++writes;
  });
  test.mend();
  test.data->set_hook({});
  EXPECT_EQ(writes, 0U);
  test.expect_archive_holds_all();
}

TEST(ArchiveMend, GoesPastPagesThatNoMemberHoldsAndTakesThemIfTheyReturn) {
  for (const bool returns : {false, true}) {
    Marked test;
    test.lap_the_log();
    const uint64_t offset = blob_refs(test.store(), 0).front().page.value() * kPageSize;
    test.data->flip_bit(offset);
    test.lose_run(0);
    test.run_background();
    EXPECT_TRUE(test.events().contains("but for 1 pages")) << test.events().text();
    EXPECT_EQ(error_of([&] { read_blob(test.store(), 0); }).code(), EIO);
    if (returns) {
      test.data->flip_bit(offset);
      test.clock().advance(std::chrono::minutes(1));
      test.run_background();
    }
    test.expect_archive_holds_all(returns ? 0 : 1);
  }
}

TEST(ArchiveMend, DeclaresNothingLostWhileTheDataDeviceIsAway) {
  Marked test;
  test.lap_the_log();
  test.close();
  test.data = nullptr;
  test.archive->flip_bit(test.runs[1], test.archive->peek(test.runs[1]).size() / 2);
  test.open();
  EXPECT_EQ(error_of([&] { read_blob(test.store(), 1); }).code(), EIO);
  test.run_background();
  EXPECT_EQ(test.status().archive.damaged, 1U);
  EXPECT_FALSE(test.events().contains("the archive is complete"));
}

TEST(ArchiveMend, NeedsNoDataDeviceIfOnlyThePastIsDamaged) {
  Marked test;
  erase_blob(test.store(), 0);
  test.close();
  test.data = nullptr;
  test.archive->flip_bit(test.runs[0], test.archive->peek(test.runs[0]).size() / 2);
  test.open();
  test.find_damage();
  test.run_background();
  EXPECT_TRUE(test.events().contains("the archive is complete")) << test.events().text();
  test.expect_archive_holds_all(1);
}

TEST(ArchiveMend, OutlastsAFullDisk) {
  Marked test;
  test.lose_run(1);
  test.archive->set_capacity(test.archive->used());
  test.run_background();
  EXPECT_EQ(test.status().archive.damaged, 1U);
  test.archive->set_capacity(kGiB);
  test.run_background();
  EXPECT_TRUE(test.at_mark(0) == test.states[0]);
  EXPECT_FALSE(test.events().contains("gives up its older history"));
  test.expect_archive_holds_all();
}

TEST(ArchiveRescue, PagesThatWereFreedSinceTheLastRunLeaveAtTheNextFold) {
  Marked test;
  for (const char* mark : {"0", "1", "2"}) test.volume().history().remove_mark(mark);
  for (const uint64_t blob : {0, 1}) erase_blob(test.store(), blob);
  test.store().make_durable();
  test.log->die();
  test.scheduler().run("probe-log");

  test.log = std::make_shared<MemoryDevice>("new log", 8 * kMiB);
  test.volume().replace_log(test.log);
  test.volume().history().set_retention({});
  while (test.volume().history().compact_some(test.clock().now())) {
  }
  EXPECT_LT(test.status().archive.bytes, 400 * kKiB);
  test.expect_archive_holds_all(2);
}

TEST(ArchiveFill, ADiskThatIsTooSmallIsNamedUntilThereIsRoom) {
  Marked test;
  test.close();
  test.archive = nullptr;
  test.open();
  test.archive = std::make_shared<MemoryStore>("new archive");
  test.archive->set_capacity(300 * kKiB);
  test.volume().replace_archive(test.archive);
  test.run_background();
  // Each attempt starts afresh, and must not wipe out what the last one found.
  for (int step = 0; step < 20; ++step) {
    const MemberStatus archive = test.status().members.back();
    ASSERT_EQ(archive.member.state, MemberState::kRestoring);
    ASSERT_TRUE(archive.problem.ends_with(describe_errno(ENOSPC))) << archive.problem;
    test.clock().advance(std::chrono::seconds(5));
    test.scheduler().run("seed");
  }
  test.archive->set_capacity(kGiB);
  test.run_background();
  EXPECT_EQ(test.status().state, VolumeState::kHealthy);
}

TEST(ArchiveFill, WhatAnUnwrittenPageHeldBeforeItWasFreedIsNoLossInAnOfflineRestore) {
  for (const bool is_allocated_before_mend : {true, false}) {
    SCOPED_TRACE(is_allocated_before_mend);
    Marked test;
    test.lap_the_log();
    const PageId page = blob_refs(test.store(), 1).front().page;
    erase_blob(test.store(), 1);
    test.reopen();
    const auto allocate = [&] {
      Batch batch;
      PageClaim claim = test.store().claim_pages(1, page);
      ASSERT_EQ(claim.pages().front(), page);
      Bytes unwritten(DataRef::kEncodedSize);
      DataRef{.page = page}.encode(unwritten);
      batch.allocate(std::move(claim));
      batch.put(blob_key(20), unwritten);
      test.store().commit(std::move(batch));
    };
    if (is_allocated_before_mend) allocate();
    test.lose_run(1);
    test.mend();
    ASSERT_EQ(test.status().state, VolumeState::kHealthy);
    if (!is_allocated_before_mend) allocate();
    test.close();

    TestVolume copy;
    copy.kill();
    const Members members{.data = copy.data, .log = copy.log, .archive = copy.archive};
    const Superblock volume = begin_format(members, {.volume = VolumeId::random(), .log_salt = 7});
    const auto snapshot = std::make_shared<archive::Snapshot>(test.archive);
    OfflineRestore restore(snapshot, {snapshot->archive().end()}, copy.runtime(), blob_pointers);
    RestoreObserver observer;
    EXPECT_EQ(restore.run(members, volume, observer), 0U);
  }
}

TEST(ArchiveFill, APageThatItHadToLeaveOutCountsAsLostInAnOfflineRestore) {
  Marked test;
  test.lap_the_log();
  // A page that is allocated and never written has no record either, and is no loss.
  Batch batch;
  PageClaim claim = test.store().claim_pages(1, PageId());
  Bytes unwritten(DataRef::kEncodedSize);
  DataRef{.page = claim.pages().front()}.encode(unwritten);
  batch.allocate(std::move(claim));
  batch.put(blob_key(20), unwritten);
  test.store().commit(std::move(batch));
  const PageId lost = blob_refs(test.store(), 0).front().page;
  test.close();
  test.data->flip_bit(lost.value() * kPageSize);
  test.archive = nullptr;
  test.open();
  test.archive = std::make_shared<MemoryStore>("new archive");
  test.volume().replace_archive(test.archive);
  test.run_background();
  ASSERT_TRUE(test.events().contains("but for 1 pages")) << test.events().text();

  TestVolume copy;
  copy.kill();
  const Members members{.data = copy.data, .log = copy.log, .archive = copy.archive};
  const Superblock volume = begin_format(members, {.volume = VolumeId::random(), .log_salt = 7});
  const auto snapshot = std::make_shared<archive::Snapshot>(test.archive);
  OfflineRestore restore(snapshot, {snapshot->archive().end()}, copy.runtime(), blob_pointers);
  RestoreObserver observer;
  EXPECT_EQ(restore.run(members, volume, observer), 1U);
}

TEST(ArchiveFill, NoShortageCostsANewArchive) {
  for (const int code : {ENOSPC, EMFILE}) {
    Marked test;
    test.close();
    test.archive = nullptr;
    test.open();
    test.archive = std::make_shared<MemoryStore>("new archive");
    test.volume().replace_archive(test.archive);
    int failures = 0;
    test.archive->set_hook([&](const Io& io) {
      if (io.kind == IoKind::kPublish && io.name.starts_with("base") && ++failures <= 8) {
        fail(code, "a shortage");
      }
    });
    for (int round = 0; round < 20 && test.status().state != VolumeState::kHealthy; ++round) {
      test.run_background();
    }
    test.archive->set_hook({});
    EXPECT_GT(failures, 8);
    test.expect_archive_holds_all();
  }
}

}  // namespace
}  // namespace fosterfs::testing
