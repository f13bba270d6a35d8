// Backups, restores and verifications of volumes that are not mounted claim no more than is so.
#include "fs/volume/volume.h"
#include "tests/support/manual_runtime.h"
#include "tests/tools/workshop.h"
#include "tools/members/open.h"

namespace fosterfs::testing {
namespace {

class Backups : public Workshop {
 protected:
  enum class Ending : uint8_t { kCrash, kClose };

  Backups() { mkfs("v"); }

  void change(const std::string& key, Ending ending) const {
    ManualRuntime manual;
    Volume volume(open_members({path("v")}, {}, manual.events), {.cache_bytes = kMinCacheBytes},
                  manual.runtime());
    Batch batch;
    batch.put(key, Bytes(10));
    volume.store().commit(std::move(batch));
    volume.store().make_durable();
    if (ending == Ending::kClose) volume.close();
  }

  void expect_failure(const std::string& script, int status, std::string_view cause) const {
    const Transcript outcome = run(script);
    EXPECT_EQ(outcome.status, status) << script << '\n' << outcome.output;
    EXPECT_TRUE(outcome.says(cause)) << script << '\n' << outcome.output;
  }
};

TEST_F(Backups, FailWhileTheLogOfACrashedVolumeIsAheadOfItsArchive) {
  change("late", Ending::kCrash);
  for (const std::string source : {"v", "v.log", "v.archive/"}) {
    expect_failure("fosterfs backup " + source + " copy", 1, "a writable mount archives that");
  }
  must("fosterfs backup --json v copy | jq -e '.problems | length == 1'");
  change("later", Ending::kClose);
  must("fosterfs backup v copy && fosterfs backup copy second");
}

TEST_F(Backups, ARestoreOfACrashedVolumeNamesWhatItLacks) {
  change("late", Ending::kCrash);
  expect_failure("fosterfs restore --log-size 8M v a", 1, "--from-log");
  expect_failure("fosterfs restore --log-size 8M v.archive b", 0, "--from-log");
  must("fosterfs restore --log-size 8M --from-log v.log v c");
}

TEST_F(Backups, AnArchiveWithoutItsNewestFileIsNotVouchedFor) {
  change("late", Ending::kClose);
  must("rm v.archive/$(ls v.archive | grep ^run | tail -1)");
  EXPECT_NE(run("fosterfs backup v copy").status, 0);
  EXPECT_NE(run("fosterfs archive verify v").status, 0);
}

TEST_F(Backups, ADamagedSourceIsNotCopiedInSilence) {
  must("echo rot | dd of=$(ls v.archive/run* | head -1) bs=1 seek=60 conv=notrunc");
  EXPECT_NE(run("fosterfs backup v copy").status, 0);
  EXPECT_NE(run("fosterfs backup v copy").status, 0) << "nor by a repeat";
}

TEST_F(Backups, OneOfAnArchiveThatLacksPagesSaysSo) {
  must("touch v.archive/fosterfs-archive.lacks-pages");
  expect_failure("fosterfs backup v copy", 3, "lacks pages that are in use");
}

TEST_F(Backups, OneThatHoldsNothingDoesNotVerify) {
  must("mkdir copy; cp v.archive/fosterfs-archive.* copy");
  expect_untouched("fosterfs archive verify copy", 1, "holds nothing");
}

TEST_F(Backups, TheVolumesOwnArchiveIsNoDestination) {
  must("fosterfs backup v copy; ln -s v.archive link");
  for (const std::string place : {"v.archive", "v.archive/", "link"}) {
    expect_untouched("fosterfs backup copy " + place, 1, "SOURCE DEST");
  }
}

TEST_F(Backups, AFolderWithOtherFilesKeepsItsMode) {
  must("mkdir -m 755 a b c; touch {a,b,c}/.notes");
  must("fosterfs backup v a; fosterfs backup v a");
  must("fosterfs restore -f --log-size 8M --archive b a w");
  mkfs("-f --archive c x");
  EXPECT_EQ(must("stat -c %a a b c; find a b c -type f -perm /077 ! -name .notes"),
            "755\n755\n755\n");
}

}  // namespace
}  // namespace fosterfs::testing
