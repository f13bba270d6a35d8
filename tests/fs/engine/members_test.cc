// Replacing the log and the archive, and going on without them, on a whole engine.
#include <latch>

#include "archive/backup/backup.h"
#include "fs/history/history.h"
#include "fs/offline/lost_log.h"
#include "src/io/timed_store.h"
#include "tests/fs/engine/fixture.h"
#include "wal/layout.h"
#include "wal/membership.h"

namespace fosterfs::testing {
namespace {

void put_many(Store& store, uint64_t round) {
  for (uint64_t i = 0; i < 300; ++i) put(store, numbered(i), pattern(round + i, 100));
}

// A volume with changes at every stage, and blank members to replace its own with.
struct Swap : TestVolume {
  Swap() : TestVolume({.volume = {.cache_bytes = kMinCacheBytes, .find_refs = find_blob_refs}}) {
    fill(store(), 0, 2);
    put_many(store(), 1);
    volume().history().add_mark("early");
    reopen();
    put_many(store(), 2);
    store().make_durable();
    expected = contents(store());
  }

  std::vector<MemoryMember*> all() const {
    return {data.get(), log.get(), archive.get(), new_log.get(), new_archive.get()};
  }

  // After a power cut, with the members that the logs name, as a mount would find them.
  void restart() {
    for (MemoryMember* member : all()) member->power_off();
    kill();
    for (MemoryMember* member : all()) member->power_on(kLoseUnflushed);
    log->revive();
    const Members members{.data = data, .log = log, .archive = archive, .mirrors = {new_log}};
    const Superblock named = wal::Membership(members.logs()).current();
    Members found = members;
    if (named.member(Role::kArchive).path == new_archive->path()) found.archive = new_archive;
    again.emplace(found, options.volume, runtime());
    run_background();
  }

  std::shared_ptr<MemoryDevice> new_log = std::make_shared<MemoryDevice>("new log", 8 * kMiB);
  std::shared_ptr<MemoryStore> new_archive = std::make_shared<MemoryStore>("new archive");
  Contents expected;
  std::optional<Volume> again;
};

// Fails each I/O of `change` in turn, on whichever member it falls. Whatever is acknowledged before
// or afterwards must outlast a power cut.
void fail_each_io(FunctionRef<void(Swap&)> prepare, FunctionRef<void(Swap&)> change) {
  for (uint64_t step = 0; !::testing::Test::HasFailure(); ++step) {
    SCOPED_TRACE(step);
    Swap test;
    prepare(test);
    uint64_t count = 0;
    for (MemoryMember* member : test.all()) {
      member->set_hook([&](const Io&) {
        if (count++ == step) fail(EIO, "injected");
      });
    }
    const Error error = error_of([&] { change(test); });
    for (MemoryMember* member : test.all()) member->set_hook({});
    if (count <= step) {
      EXPECT_EQ(error.code(), 0) << error.what();
      EXPECT_EQ(test.status().state, VolumeState::kHealthy);
      EXPECT_GT(step, 1U);
      return;
    }
    EXPECT_TRUE(contents(test.store()) == test.expected);
    if (!test.store().read_only()) {
      put(test.store(), "later", pattern(1, 10));
      test.store().make_durable();
      test.expected["later"] = pattern(1, 10);
    }
    test.restart();
    EXPECT_TRUE(contents(test.again->store()) == test.expected) << test.events().text();
    EXPECT_TRUE(is_filled(test.again->store(), 0, 2));
    EXPECT_FALSE(test.again->store().read_only());
    EXPECT_EQ(test.again->status().pages_lost, 0U);
    if (test.again->status().state != VolumeState::kHealthy) continue;
    test.again->fail_data("so that the archive must be whole");
    test.again->close();
    test.again.reset();
    test.restart();
    EXPECT_TRUE(contents(test.again->store()) == test.expected);
    EXPECT_TRUE(is_filled(test.again->store(), 0, 2));
  }
}

void nothing(Swap& /*test*/) {}

void replace_archive(Swap& test) {
  test.volume().replace_archive(test.new_archive);
  for (int step = 0; step < 200 && test.status().state == VolumeState::kRestoring; ++step) {
    test.scheduler().run("seed");
  }
}

TEST(AnErrorAtAnyIo, OfALogReplaceLosesNothing) {
  for (const bool add : {false, true}) {
    fail_each_io(nothing,
                 [&](Swap& test) { test.volume().replace_log(test.new_log, {.add = add}); });
  }
}

TEST(AnErrorAtAnyIo, OfTheReplaceOfADeadLogLosesNothing) {
  const auto kill_log = [](Swap& test) {
    test.log->die();
    test.scheduler().run("probe-log");
    ASSERT_TRUE(test.store().read_only());
  };
  fail_each_io(kill_log, [](Swap& test) { test.volume().replace_log(test.new_log); });
}

TEST(AnErrorAtAnyIo, OfAMoveOfTheArchiveLosesNothing) { fail_each_io(nothing, replace_archive); }

TEST(AnErrorAtAnyIo, OfTheSeedingOfAnArchiveLosesNothing) {
  const auto lose_archive = [](Swap& test) {
    test.close();
    const auto kept = std::exchange(test.archive, nullptr);
    test.open();
    test.run_background();
    test.options.volume.warm_restart = false;
    test.reopen();
    test.archive = kept;
  };
  fail_each_io(lose_archive, replace_archive);
}

TEST(AnErrorAtAnyIo, OfAGrowLosesNothing) {
  fail_each_io(nothing, [](Swap& test) { test.volume().grow(100 * kMiB); });
}

TEST(ArchiveReplace, ASoundArchiveMovesWithItsHistoryEvenWithoutADataDevice) {
  Swap test;
  test.volume().fail_data("a test");
  test.volume().replace_archive(test.new_archive);
  test.kill();
  EXPECT_EQ(error_of([&] { test.open(); }).code(), ESTALE);
  test.archive = test.new_archive;
  test.open();
  EXPECT_TRUE(contents(test.store()) == test.expected);
  EXPECT_EQ(archive::Archive(*test.archive, archive::Access::kReadOnly).marks().size(), 1U);
}

void damage_first_blob(MemoryStore& archive) {
  for (const std::string& name : archive.list()) {
    if (archive.peek(name).size() > 200 * kKiB) archive.flip_bit(name, 100 * kKiB);
  }
}

TEST(ArchiveReplace, OneThatProvesDamagedGivesWayToASeededOne) {
  Swap test;
  damage_first_blob(*test.archive);
  replace_archive(test);
  test.volume().fail_data("a test");
  test.restart();
  EXPECT_TRUE(is_filled(test.again->store(), 0, 2));
}

void back_up(MemoryStore& source, MemoryStore& destination) {
  const archive::Archive reader(source, archive::Access::kReadOnly);
  for (archive::Backup backup(reader, destination); backup.step();) {
  }
}

void give_up_history(TestVolume& test) {
  test.volume().sync();
  test.volume().history().set_retention({});
  while (test.volume().history().compact_some(test.clock().now())) {
  }
}

void expect_new_archive_holds_all(Swap& test) {
  EXPECT_EQ(test.status().state, VolumeState::kHealthy);
  test.volume().fail_data("a test");
  test.restart();
  EXPECT_TRUE(contents(test.again->store()) == test.expected);
  EXPECT_TRUE(is_filled(test.again->store(), 0, 2));
}

TEST(ArchiveReplace, OneThatHasLostItsNewestRunGivesWayToASeededOne) {
  Swap test;
  test.volume().sync();
  test.archive->remove(test.archive->list().back());
  replace_archive(test);
  expect_new_archive_holds_all(test);
}

TEST(ArchiveReplace, AMoveOntoABackupKeepsOnlyWhatIsSound) {
  for (const bool damaged : {false, true}) {
    Swap test;
    back_up(*test.archive, *test.new_archive);
    if (damaged) damage_first_blob(*test.new_archive);
    uint64_t written = 0;
    test.new_archive->set_hook(
        [&](const Io& io) { written += io.kind == IoKind::kWrite ? io.size : 0; });
    test.volume().replace_archive(test.new_archive);
    test.new_archive->set_hook({});
    EXPECT_EQ(written > 512 * kKiB, damaged);
    expect_new_archive_holds_all(test);
  }
}

TEST(ArchiveReplace, AMarkThatIsDeletedAfterMovesIsDeletedFromTheBackup) {
  Swap test;
  MemoryStore backup("backup");
  back_up(*test.archive, backup);
  test.volume().replace_archive(std::make_shared<MemoryStore>("on the way"));
  test.volume().replace_archive(test.new_archive);
  test.volume().history().remove_mark("early");
  give_up_history(test);
  back_up(*test.new_archive, backup);
  EXPECT_TRUE(archive::Archive(backup, archive::Access::kReadOnly).marks().empty());
}

TEST(HungArchiveThreads, IsGivenUpAndTheVolumeGoesOn) {
  Swap test;
  test.close();
  const auto timed = with_timeout(test.archive, std::chrono::seconds(2));
  test.again.emplace(Members{test.data, test.log, timed}, test.options.volume, test.runtime());
  const auto answers = std::make_shared<std::latch>(1);
  test.archive->set_hook([answers](const Io&) { answers->wait(); });
  const Error error = error_of([&] { fill(test.again->store(), 2, 40); });  // laps the log
  answers->count_down();
  ASSERT_EQ(error.code(), 0) << error.what();
  EXPECT_EQ(test.again->status().members.back().member.state, MemberState::kFailed);
  test.again->replace_archive(test.new_archive);
  test.run_background();
  test.again->fail_data("a test");
  EXPECT_TRUE(is_filled(test.again->store(), 0, 42));
}

// Changes that are archived but not checkpointed, then some that only the log has. Returns where in
// the log the former begin.
uint64_t crash_beyond_the_archive(Swap& test) {
  test.reopen();
  const Lsn first = test.store().end_lsn();
  fill(test.store(), 2, 2);
  erase_blob(test.store(), 2);
  put_many(test.store(), 3);
  test.volume().sync();
  test.expected = contents(test.store());
  put(test.store(), "unarchived", pattern(1, 10));
  test.store().make_durable();
  test.kill();
  const wal::Layout layout(wal::Membership(*test.log).current());
  return layout.slot_offset(2) + (first.value() % layout.ring_bytes());
}

TEST(DamagedLog, IsBridgedByTheArchive) {
  for (const bool unreadable : {false, true}) {
    Swap test;
    const uint64_t place = crash_beyond_the_archive(test) + 5000;
    unreadable ? test.log->make_unreadable(place, 1) : test.log->flip_bit(place);
    const auto archive = std::exchange(test.archive, nullptr);
    EXPECT_EQ(error_of([&] { test.open(); }).code(), unreadable ? EIO : kDamaged);
    test.archive = archive;
    test.open();
    EXPECT_TRUE(test.events().contains("the archive holds those changes"));
    EXPECT_LT(test.status().restart.pages_pending, 64 + 64U) << "freed pages are to be redone";
    test.run_background();
    test.reopen();
    test.expected["unarchived"] = pattern(1, 10);
    EXPECT_TRUE(contents(test.store()) == test.expected);
    EXPECT_TRUE(is_filled(test.store(), 3, 1));
    EXPECT_TRUE(is_sound(test));
    EXPECT_EQ(test.status().pages_repaired, 0U);
  }
}

TEST(DamagedLog, IsRefusedIfItIsAlsoAnOldCopy) {
  Swap test;
  const uint64_t place = crash_beyond_the_archive(test) + 5000;
  const auto old = test.log->clone();
  test.open();
  put_many(test.store(), 4);
  test.close();
  old->flip_bit(place);
  test.log = old;
  EXPECT_EQ(error_of([&] { test.open(); }).code(), kDamaged);
}

TEST(LostLog, TheVolumeReturnsToTheEndOfItsArchiveWhetherItsDeviceIsBehindOrAhead) {
  for (const bool ahead : {false, true}) {
    Swap test;
    crash_beyond_the_archive(test);
    if (ahead) {
      const auto earlier = test.archive->clone();
      test.open();
      put_many(test.store(), 4);
      write_blob(test.store(), 0, 0, pattern(9, 9000));
      test.close();
      test.archive = earlier;
    }
    LogRenewal(*test.data, test.archive, test.runtime()).run(*test.new_log, 9);
    EXPECT_EQ(error_of([&] { test.open(); }).code(), ESTALE) << "the old log has come back";
    test.log = test.new_log;
    test.open();
    EXPECT_TRUE(contents(test.store()) == test.expected);
    test.run_background();
    test.reopen();
    EXPECT_TRUE(contents(test.store()) == test.expected);
    EXPECT_TRUE(is_filled(test.store(), 0, 2));
    EXPECT_TRUE(is_filled(test.store(), 3, 1));
    EXPECT_TRUE(is_sound(test));
    EXPECT_EQ(test.status().state, VolumeState::kHealthy);
    EXPECT_EQ(test.status().pages_repaired + test.status().pages_rebuilt, 0U);
  }
}

// With `earlier` in place of the archive.
void renew_log(Swap& test, const std::shared_ptr<MemoryStore>& earlier) {
  test.close();
  test.archive = earlier;
  LogRenewal(*test.data, test.archive, test.runtime()).run(*test.new_log, 9);
  test.log = test.new_log;
  test.open();
}

TEST(LostLog, NoLsnOfItIsIssuedAgain) {
  for (const bool reaches_the_device : {false, true}) {
    Swap test;
    const auto earlier = test.archive->clone();
    const auto device = test.data->clone();
    test.close();
    // As many laps as that many mounts would skip.
    wal::Membership(*test.log).update(
        [&](Superblock& volume) { volume.epoch += reaches_the_device ? 100'000 : 100; });
    test.open();
    put_many(test.store(), 3);
    const Lsn issued = test.store().end_lsn();
    test.reopen();
    if (!reaches_the_device) test.data = device;
    renew_log(test, earlier);
    put(test.store(), "later", pattern(1, 10));
    EXPECT_GT(test.store().end_lsn(), issued);
  }
}

TEST(LostLog, ABackupOfWhatWasGivenUpIsNotContinuedThoughTheVolumeHasFoldedPastIt) {
  Swap test;
  const auto earlier = test.archive->clone();
  fill(test.store(), 2, 1);
  test.volume().sync();
  MemoryStore newer("newer");
  back_up(*test.archive, newer);
  renew_log(test, earlier);
  put_many(test.store(), 3);
  give_up_history(test);
  EXPECT_EQ(error_of([&] { back_up(*test.archive, newer); }).code(), EEXIST);

  MemoryStore fresh("fresh");
  back_up(*test.archive, fresh);
  test.run_background();
  put_many(test.store(), 4);
  give_up_history(test);
  back_up(*test.archive, fresh);
}

TEST(LostLog, AnArchiveThatWasGivenUpDoesNotTakeTheVolumeBack) {
  Swap test;
  test.volume().replace_archive(test.new_archive);
  test.close();
  EXPECT_EQ(error_of([&] { LogRenewal(*test.data, test.archive, test.runtime()); }).code(), ESTALE);
}

TEST(LostLog, TheDataDeviceServesByItselfAndGivesNoWrongByte) {
  Swap test;
  const PageId bad = blob_refs(test.store(), 1).at(3).page;
  test.close();
  test.data->flip_bit(bad.value() * kPageSize);
  const uint64_t written = test.data->stats().bytes_written;
  Volume alone(members_of_data_alone(test.data), {.read_only = true}, test.runtime());
  EXPECT_TRUE(contents(alone.store()) == test.expected);
  EXPECT_TRUE(is_filled(alone.store(), 0, 1));
  EXPECT_EQ(error_of([&] { read_blob(alone.store(), 1); }).code(), EIO);
  EXPECT_EQ(test.data->stats().bytes_written, written);
}

}  // namespace
}  // namespace fosterfs::testing
