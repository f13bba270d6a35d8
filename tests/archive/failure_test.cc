// Crashes, I/O errors, and damaged, missing and foreign files.
#include "archive/format/frame.h"
#include "archive/format/layout.h"
#include "src/base/encoding.h"
#include "src/io/directory_store.h"
#include "tests/archive/fixture.h"
#include "tests/support/temp_dir.h"

namespace fosterfs::archive {
namespace {

// Archives and merges, with a remount. `acknowledged` follows what must survive.
void work(Rig& rig, Lsn& acknowledged) {
  for (int round = 0; round < 20; ++round) {
    if (round % 3 == 2) {
      rig.log.close();
    } else {
      rig.log.add_random_blocks(4);
    }
    while (rig.archive->archive_from(rig.log, rig.volume)) acknowledged = rig.archive->end();
    for (int step = 0; step < 6; ++step) rig.archive->merge_step();
    if (round == 13) rig.reopen();
  }
  rig.merge_all();
}

void expect_it_catches_up(Rig& rig) {
  rig.expect_matches_log();
  rig.log.add_random_blocks(2);
  rig.archive_all();
  rig.merge_all();
  EXPECT_EQ(rig.archive->end(), rig.log.end());
  rig.expect_matches_log();
  rig.expect_no_litter();
}

// Four runs of one page each, which is enough to start a merge.
void add_four_runs(Rig& rig) {
  for (uint64_t run = 0; run < 4; ++run) rig.add_run(256 * run, 1);
}

// Each read is right or fails with kDamaged. Returns how many pages chain() could not read.
size_t expect_no_wrong_answer(const Rig& rig) {
  size_t failures = 0;
  std::map<PageId, Summary> scanned = rig.scan({PageId(), 300});
  for (const PageId page : rig.log.pages()) {
    Summary chain;
    const Error error = error_of([&] { chain = summarise(rig.archive->chain(page, Lsn::max())); });
    if (error.code() == 0) {
      EXPECT_EQ(chain, rig.log.chain(page, Lsn::max()));
    } else {
      EXPECT_EQ(error.code(), kDamaged);
      EXPECT_TRUE(std::string(error.what()).find("/archive") != std::string::npos);
      EXPECT_TRUE(scanned.contains(page));
      ++failures;
    }
    EXPECT_EQ(scanned[page], chain);
  }
  return failures;
}

TEST(ArchiveCrash, APowerCutAtAnyStepLosesNothingAndLeavesNoLitter) {
  for (uint64_t step = 0; !HasFailure(); ++step) {
    for (const uint64_t seed : {testing::kLoseUnflushed, testing::kKeepUnflushed, step + 2}) {
      SCOPED_TRACE(fmt::format("step {}, seed {}", step, seed));
      Rig rig;
      Lsn acknowledged;
      testing::PowerSupply power({&rig.store});
      power.cut_after(step);
      error_of([&] { work(rig, acknowledged); });
      if (!power.is_cut()) {
        EXPECT_GT(step, 50U);
        return;
      }
      rig.archive.reset();
      power.restore(seed);
      rig.reopen();
      EXPECT_GE(rig.archive->end(), acknowledged);
      expect_it_catches_up(rig);
      rig.store.power_cut(seed);
      rig.reopen();
      EXPECT_EQ(rig.archive->end(), rig.log.end());
      rig.expect_matches_log();
    }
  }
}

TEST(ArchiveCrash, AnErrorAtAnyStepLosesNothingAndLeavesNoLitter) {
  for (uint64_t step = 0; !HasFailure(); ++step) {
    SCOPED_TRACE(step);
    Rig rig;
    Lsn acknowledged = wal::kFirstLsn;
    uint64_t count = 0;
    rig.store.set_hook([&](const Io& io) {
      if (count++ != step) return;
      if (io.kind != IoKind::kPublish) fail(EIO, "injected");
      rig.store.fail_next_publish_late();
    });
    error_of([&] { work(rig, acknowledged); });
    rig.store.set_hook({});
    if (count <= step) {
      EXPECT_GT(step, 100U);
      return;
    }
    if (!rig.archive) rig.reopen();
    EXPECT_EQ(rig.archive->end(), acknowledged);
    expect_it_catches_up(rig);
  }
}

TEST(ArchiveCrash, ARetryKeepsAFileThatAFailedAttemptAlsoNamed) {
  Rig rig;
  rig.log.add_random_blocks(2);
  rig.store.fail_next_publish_late();
  EXPECT_EQ(error_of([&] { rig.archive_all(); }).code(), EIO);
  rig.archive_all();
  rig.reopen();
  EXPECT_EQ(rig.archive->end(), rig.log.end());
}

TEST(ArchiveCrash, AFullStoreGetsItsSpaceBackFromAFailedMerge) {
  Rig rig;
  add_four_runs(rig);
  rig.store.set_capacity(rig.store.used() + 10 * kKiB);
  EXPECT_EQ(error_of([&] { rig.merge_all(); }).code(), ENOSPC);
  rig.add_run(1, 1, 100);
  rig.store.set_capacity(kGiB);
  expect_it_catches_up(rig);
}

TEST(ArchiveDamage, InputsStayUntilTheOutputIsVerified) {
  for (const bool crash : {false, true}) {
    Rig rig;
    add_four_runs(rig);
    const std::vector<std::string> inputs = rig.run_files();
    while (rig.run_files().size() < 8) ASSERT_TRUE(rig.archive->merge_step());
    ASSERT_EQ(rig.archive->stats().merges, 0U);
    for (const std::string& name : rig.run_files()) {
      if (std::ranges::count(inputs, name) == 0) rig.store.flip_bit(name, 2000);
    }
    if (crash) {
      rig.store.power_off();
      rig.archive.reset();
      rig.store.power_on(testing::kKeepUnflushed);
      rig.reopen();
    } else {
      EXPECT_EQ(error_of([&] { rig.merge_all(); }).code(), kDamaged);
    }
    expect_it_catches_up(rig);
  }
}

// Three runs, of which the middle one has several blocks and leaves, some compressed.
void add_small_history(Rig& rig) {
  rig.add_run(0, 12, 20);
  for (uint64_t page = 2; page < 10; ++page) {
    rig.log.add(page, page % 2 == 0 ? RecordType::kDataImage : RecordType::kDataDelta, 200,
                page < 6);
  }
  rig.add_run(20, 1, 20);
  rig.add_run(4, 2, 20);
  rig.add_run(30, 14, 20);
}

TEST(ArchiveDamage, AFlippedBitAnywhereInARunIsNoticed) {
  Tuning tuning = tiny_tuning();
  tuning.run_target = 1;
  Rig rig(tuning);
  add_small_history(rig);
  rig.archive.reset();
  const auto intact = rig.store.clone();
  const std::string name = rig.run_files()[1];
  const size_t size = rig.store.peek(name).size();
  for (size_t offset = 0; offset < size && !HasFailure(); ++offset) {
    SCOPED_TRACE(offset);
    rig.archive.reset();
    rig.store.roll_back(*intact);
    rig.store.flip_bit(name, offset);
    rig.reopen();
    EXPECT_LE(expect_no_wrong_answer(rig), 11U);  // the newer runs' pages never fail
    rig.merge_all();
    expect_no_wrong_answer(rig);
    EXPECT_EQ(rig.archive->problems().size(), 1U);

    rig.archive.reset();
    rig.store.roll_back(*intact);
    rig.reopen();
    rig.expect_matches_log();  // which fills the caches
    rig.store.flip_bit(name, offset);
    const std::vector<std::string> damage = rig.verify();
    ASSERT_EQ(damage.size(), 1U);
    EXPECT_NE(damage[0].find(name), std::string::npos);
  }
}

TEST(ArchiveDamage, NonsenseWithAValidChecksumGivesOnlyErrors) {
  Rig rig;
  add_small_history(rig);
  rig.archive.reset();
  const auto intact = rig.store.clone();
  const std::string name = rig.run_files()[1];
  const Bytes original = rig.store.peek(name);
  const uint64_t seed = part_seed(rig.volume.volume, PartName::parse(name).value_or(PartName()));
  size_t rejected = 0;
  for (size_t start = 0, end = 0; start < original.size(); start = end) {
    const auto kind = static_cast<FrameKind>(original[start + 8]);
    const auto raw_size = load_le<uint32_t>(&original[start + 12]);
    const auto is_frame = [&] {
      const ByteView frame = ByteView(original).subspan(start, end - start);
      return error_of([&] { open_frame(frame, kind, seed, start); }).code() == 0;
    };
    for (end = start + kFrameHeaderSize; !is_frame(); ++end) ASSERT_LT(end, original.size());

    for (size_t offset = start + kFrameHeaderSize; offset < end; ++offset) {
      for (const int value : {0, 0xff, original[offset] + 1}) {
        Bytes forged = original;
        forged[offset] = static_cast<uint8_t>(value);
        seal_frame(MutableBytes(forged).subspan(start, end - start), kind, raw_size, seed, start);
        rig.archive.reset();
        rig.store.roll_back(*intact);
        rig.store.poke(name, forged);
        rig.reopen();
        if (kind == FrameKind::kLeaf && forged != original) {
          EXPECT_EQ(rig.verify().size(), 1U) << offset;
          rig.reopen();
        }
        for (const auto& [page, chain] : rig.scan({PageId(), 24})) {
          const int code = error_of([&, id = page] { rig.archive->chain(id, Lsn::max()); }).code();
          ASSERT_TRUE(code == 0 || code == kDamaged || code == ENOTSUP) << offset;
        }
        rig.merge_all();
        rejected += rig.archive->problems().size();
      }
    }
  }
  EXPECT_GT(rejected, 200U);
}

TEST(ArchiveDamage, ANewerRunFormatIsRefusedAsSuch) {
  for (const size_t field : {8U, 12U}) {  // the version, and the required features
    Rig rig;
    rig.add_run(1, 1);
    const std::string name = rig.run_files()[0];
    Bytes content = rig.store.peek(name);
    const MutableBytes trailer = MutableBytes(content).last(kTrailerSize);
    trailer[kFrameHeaderSize + field] = 2;
    seal_frame(trailer, FrameKind::kTrailer, kTrailerSize - kFrameHeaderSize,
               part_seed(rig.volume.volume, PartName::parse(name).value_or(PartName())),
               content.size() - kTrailerSize);
    rig.store.poke(name, content);
    rig.reopen();
    EXPECT_EQ(error_of([&] { rig.archive->chain(PageId(1), Lsn::max()); }).code(), ENOTSUP);
  }
}

TEST(ArchiveDamage, ALostTruncatedOrMisplacedRunCostsOnlyThePagesThatNeedIt) {
  for (int fault = 0; fault < 3; ++fault) {
    SCOPED_TRACE(fault);
    Rig rig;
    for (uint64_t page = 1; page <= 4; ++page) rig.add_run(page, 1);
    const std::vector<std::string> names = rig.run_files();
    if (fault == 0) rig.store.remove(names[1]);
    if (fault == 1) rig.store.poke(names[1], as_bytes("short"));
    if (fault == 2) rig.store.poke(names[1], rig.store.peek(names[2]));
    rig.reopen();
    EXPECT_EQ(rig.archive->end(), rig.log.end());
    for (uint64_t page = 5; page <= 40; ++page) {
      rig.add_run(page, 1);
      rig.merge_all();
    }
    EXPECT_LT(rig.archive->stats().runs, 8U);
    EXPECT_EQ(expect_no_wrong_answer(rig), 2U);
    EXPECT_EQ(rig.archive->problems().size(), 1U);
  }
}

TEST(ArchiveDamage, ALostPartCostsOnlyItsPagesAndKeepsWhatOverlapsIt) {
  Rig rig;
  add_four_runs(rig);
  const std::string input = rig.run_files()[1];
  const Bytes content = rig.store.peek(input);
  rig.merge_all();
  ASSERT_EQ(rig.run_files().size(), 4U);
  rig.store.remove(rig.run_files()[1]);
  rig.reopen();
  EXPECT_EQ(rig.archive->end(), rig.log.end());
  EXPECT_EQ(error_of([&] { rig.archive->chain(PageId(256), Lsn::max()); }).code(), kDamaged);
  EXPECT_EQ(rig.archive->chain(PageId(512), Lsn::max()).size(), 1U);

  rig.store.poke(input, content);
  rig.reopen();
  rig.merge_all();
  EXPECT_EQ(rig.run_files().size(), 4U);
}

TEST(ArchiveDamage, ABadSectorCostsOneBlockAndStopsNoMergeForLong) {
  Rig rig;
  for (uint64_t run = 0; run < 6; ++run) rig.add_run(4 * run, 4);
  const std::string name = rig.run_files()[0];
  rig.store.set_hook([&](const Io& io) {
    if (io.name == name && io.offset <= 6000 && io.offset + io.size > 6000) fail(EIO, "bad sector");
  });
  int failures = 0;
  while (error_of([&] { rig.scan(); }).code() == EIO) ASSERT_LT(++failures, 5);
  EXPECT_GT(failures, 0);
  for (const auto& [page, chain] : rig.scan()) EXPECT_EQ(chain.empty(), page == PageId(1));
  rig.reopen();
  EXPECT_EQ(rig.verify().size(), 1U);
  rig.reopen();
  failures = 0;
  while (error_of([&] { rig.merge_all(); }).code() == EIO) ASSERT_LT(++failures, 5);
  EXPECT_EQ(rig.archive->stats().runs, 2U);
  rig.store.set_hook({});
}

TEST(ArchiveDamage, APassingErrorLeavesNoPageOutOfAScan) {
  Rig rig;
  add_small_history(rig);
  const auto expected = rig.scan();
  for (uint64_t step = 0, count = 1; count >= step; ++step) {
    rig.reopen();
    count = 0;
    rig.store.set_hook([&](const Io&) {
      if (count++ == step) fail(EIO, "injected");
    });
    const int code = error_of([&] { EXPECT_EQ(rig.scan(), expected); }).code();
    EXPECT_TRUE(code == 0 || code == EIO);
    rig.store.set_hook({});
    rig.expect_matches_log();
  }
}

TEST(ArchiveDamage, AnOutageIsNoDamageHoweverLongItLasts) {
  Rig rig;
  add_small_history(rig);
  Verification progress;
  ASSERT_TRUE(rig.archive->verify_step(progress));
  rig.store.set_hook([](const Io& io) {
    if (io.kind == IoKind::kRead) fail(EIO, "injected");
  });
  for (int attempt = 0; attempt < 10; ++attempt) {
    EXPECT_EQ(error_of([&] { rig.scan(); }).code(), EIO);
    EXPECT_EQ(error_of([&] { rig.archive->verify_step(progress); }).code(), EIO);
  }
  rig.store.set_hook({});
  while (rig.archive->verify_step(progress)) {
  }
  EXPECT_TRUE(progress.damage.empty());
  rig.expect_matches_log();
}

TEST(ArchiveVerify, GoesInBoundedStepsAndHoldsUpNoMerge) {
  Rig rig;
  for (uint64_t run = 0; run < 6; ++run) rig.add_run(256 * run, 12);
  const uint64_t total = rig.archive->stats().bytes;
  Verification progress;
  while (progress.done_bytes < total / 2) {
    const IoCounter io(rig.store);
    ASSERT_TRUE(rig.archive->verify_step(progress));
    EXPECT_LT(io.bytes_read, 4 * kPageSize);
  }
  rig.merge_all();
  rig.expect_no_litter();
  while (rig.archive->verify_step(progress)) {
  }
  EXPECT_EQ(progress.done_bytes, total);
  EXPECT_EQ(progress.total_bytes, total);
  EXPECT_TRUE(progress.damage.empty());
}

TEST(ArchivePins, AReaderKeepsItsFilesWhileAWriterMerges) {
  const testing::TempDir dir;
  const auto writable = open_directory_store(dir.path(), {});
  const auto readable = open_directory_store(dir.path(), {.read_only = true});
  archive::format_store(*writable, test_volume());
  Archive writer(*writable, Access::kReadWrite, tiny_tuning());
  FakeLog log;
  const auto work = [&](int runs, bool merge) {
    for (int run = 0; run < runs; ++run) {
      log.add_image(run, 100);
      log.close();
      writer.archive_from(log, test_volume());
    }
    while (merge && writer.merge_step()) {
    }
  };
  work(6, false);
  {
    const Archive reader(*readable, Access::kReadOnly, tiny_tuning());
    work(10, true);
    EXPECT_EQ(writable->list().size(), 2 + 6 + writer.stats().runs);
    for (uint64_t page = 0; page < 6; ++page) {
      EXPECT_EQ(summarise(reader.chain(PageId(page), Lsn::max())),
                log.chain(PageId(page), Lsn(reader.end().value() - 1)));
    }
  }
  work(0, true);
  EXPECT_EQ(writable->list().size(), 2 + writer.stats().runs);
}

TEST(ArchivePins, AReaderThatOpensDuringAMergeLooksAgain) {
  Rig rig;
  add_four_runs(rig);
  const auto before = rig.store.clone();
  rig.merge_all();
  rig.archive.reset();
  const auto after = rig.store.clone();
  rig.store.roll_back(*before);
  int listings = 0;
  rig.store.set_hook([&](const Io& io) {
    if (io.kind == IoKind::kList && ++listings == 2) rig.store.roll_back(*after);
  });
  rig.reopen(Access::kReadOnly);
  rig.store.set_hook({});
  EXPECT_EQ(rig.archive->stats().runs, 1U);
  rig.expect_matches_log();
}

TEST(ArchiveDamage, AnotherVolumesRunIsNeitherTrustedNorDeleted) {
  Rig other;
  other.volume = test_volume(2);
  archive::format_store(other.store, other.volume);
  other.reopen();
  other.add_run(1, 1);
  const std::string foreign = other.run_files()[0];

  Rig rig;
  rig.store.poke(foreign, other.store.peek(foreign));
  rig.reopen();
  EXPECT_EQ(rig.archive->end(), wal::kFirstLsn);
  EXPECT_EQ(rig.archive->problems().size(), 1U);
  rig.add_run(1, 1);
  rig.merge_all();
  ASSERT_EQ(rig.run_files().size(), 2U);

  // The two runs differ only in their volume.
  for (const std::string& name : rig.run_files()) rig.store.poke(name, other.store.peek(foreign));
  EXPECT_EQ(expect_no_wrong_answer(rig), 1U);
}

TEST(ArchiveDamage, AChainWithoutAnImageOrWithoutBoundIsDamage) {
  Rig rig;
  rig.log.add(1, RecordType::kDataDelta, 10);
  rig.log.add_image(2);
  for (int i = 0; i < 300; ++i) rig.log.add(2, RecordType::kDataDelta, 500);
  rig.add_run(3, 1);
  EXPECT_EQ(expect_no_wrong_answer(rig), 2U);
}

TEST(ArchiveDamage, AMalformedLogBlockIsNotArchived) {
  Rig rig;
  rig.log.add_image(1, kMaxRecordPayload + 1);
  rig.log.close();
  EXPECT_EQ(error_of([&] { rig.archive_all(); }).code(), kDamaged);
  EXPECT_EQ(rig.archive->end(), wal::kFirstLsn);
}

TEST(ArchiveDamage, EitherCopyOfTheIdentityIsEnough) {
  Rig rig;
  const auto identify = [&] { EXPECT_TRUE(archive::read_identity(rig.store) == rig.volume); };
  const std::vector<std::string> names = rig.store.list();
  rig.store.flip_bit(names[0], 40);
  identify();
  EXPECT_EQ(rig.verify().size(), 1U);
  rig.store.flip_bit(names[1], 40);
  EXPECT_EQ(error_of(identify).code(), kDamaged);
  for (const std::string& name : names) rig.store.remove(name);
  EXPECT_EQ(error_of(identify).code(), EMEDIUMTYPE);
}

}  // namespace
}  // namespace fosterfs::archive
