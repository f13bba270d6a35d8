// What a probe notices, on a store in memory and in a real directory.
#include <fstream>

#include "archive/format/identity.h"
#include "src/io/directory_store.h"
#include "src/io/timed_store.h"
#include "tests/archive/world.h"
#include "tests/support/temp_dir.h"

namespace fosterfs::archive {
namespace {

TEST(ArchiveProbe, FindsAFileThatWasDeletedTruncatedOrReplacedThoughItIsCached) {
  for (int harm = 0; harm < 3; ++harm) {
    SCOPED_TRACE(harm);
    const testing::TempDir folder;
    const auto store =
        with_timeout(open_directory_store(folder.path(), {}), std::chrono::minutes(1));
    format_store(*store, test_volume());
    Archive archive(*store, Access::kReadWrite);
    FakeLog log;
    log.add_image(1);
    log.close();
    archive.archive_from(log, test_volume());
    archive.chain(PageId(1), Lsn::max());
    archive.probe();
    ASSERT_FALSE(archive.has_damage());

    const std::string name = archive.files().front();
    if (harm == 0) store->remove(name);
    if (harm == 1) std::ofstream(folder.path() + "/" + name) << "short";
    if (harm == 2) {
      const auto draft = store->create();
      draft->append(Bytes(store->open(name)->size()));
      draft->publish(name);
    }
    archive.probe();
    EXPECT_TRUE(archive.has_damage());
  }
}

TEST(ArchiveProbe, TakesAGoodCopyOfAFile) {
  Rig rig;
  rig.add_run(1, 1);
  rig.archive->probe();
  const auto draft = rig.store.create();
  draft->append(rig.store.peek(rig.run_files().front()));
  draft->publish(rig.run_files().front());
  rig.archive->probe();
  rig.expect_matches_log();
}

TEST(ArchiveProbe, WritesNothingAndOpensNoPartThatItHasSeen) {
  Rig rig;
  for (uint64_t run = 0; run < 40; ++run) rig.add_run(run, 1, 10);
  rig.archive->probe();
  rig.archive->probe();
  const IoCounter counter(rig.store);
  rig.archive->probe();
  EXPECT_EQ(counter.opens, 1U);
  EXPECT_EQ(counter.mutations, 0U);
}

TEST(ArchiveProbe, ADiskThatGivesZerosIsDeadAndItsFilesAreNotBlamed) {
  Rig rig;
  rig.add_run(1, 1);
  for (const std::string& name : rig.store.list()) rig.store.poke(name, Bytes(kPageSize));
  EXPECT_EQ(error_of([&] { rig.archive->probe(); }).kind(), ErrorKind::kMemberDead);
  EXPECT_FALSE(rig.archive->has_damage());
}

TEST(ArchiveShortage, AtAnyIoIsNeitherDamageNorDeath) {
  for (uint64_t step = 0, ios = 1; step < ios; ++step) {
    World world;
    world.change(2);
    world.archive->add_mark("kept", world.now);
    world.reopen();
    ios = 0;
    world.store.set_hook([&](const Io&) {
      if (ios++ == step) fail(EMFILE, "too many open files");
    });
    try {
      world.archive->probe();
      EXPECT_TRUE(store_answers(world.store));
      EXPECT_EQ(world.archive->marks().size(), 1U);
      EXPECT_EQ(world.verify(), std::vector<std::string>());
    } catch (const Error& error) {
      EXPECT_TRUE(error.is_shortage()) << error.what();
      ios = step + 2;
    }
    world.store.set_hook({});
    EXPECT_FALSE(world.archive->has_damage());
  }
}

}  // namespace
}  // namespace fosterfs::archive
