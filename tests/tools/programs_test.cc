// The built programs, as far as they go without a mount.
#include <sys/stat.h>

#include <fstream>
#include <sstream>

#include "fs/posix/file_system.h"
#include "fs/volume/volume.h"
#include "tests/support/manual_runtime.h"
#include "tests/tools/workshop.h"
#include "tools/members/open.h"

namespace fosterfs::testing {
namespace {

using Programs = Workshop;

TEST_F(Programs, HaveHelpWithExamplesAndAVersion) {
  for (const std::string name : {"mkfs.fosterfs", "mount.fosterfs", "fsck.fosterfs", "fosterfs"}) {
    expect_untouched(name + " --help", 0, "Examples:\n  " + name);
    expect_untouched(name + " --version", 0, name + " 0.");
  }
}

TEST_F(Programs, EachHasItsOwnStatusForAUsageError) {
  expect_untouched("mkfs.fosterfs", 2, "DATA");
  expect_untouched("mkfs.fosterfs --size 4X v", 2, "--size: '4X'");
  expect_untouched("mkfs.fosterfs --log '' v", 2, "--log");
  expect_untouched("mount.fosterfs v", 1, "MNT");
  expect_untouched("fsck.fosterfs -n -y v", 16, "excludes");
  expect_untouched("fosterfs", 2, "--help");
  expect_untouched("fosterfs stauts .", 2, "unknown command 'stauts'");
  expect_untouched("mkfs.fosterfs --retain soon v", 2, "--retain: 'soon'");
  expect_untouched("mkfs.fosterfs --archive-limit 1k v", 2, "less than 8M");
  expect_untouched("fosterfs archive set .", 2, "give --retain");
  expect_untouched("fosterfs mark --delete .", 2, "NAME");
  expect_untouched("fosterfs backup . copy", 1, "not a fosterfs archive");
  expect_untouched("fosterfs scrub --pause --wait .", 2, "excludes");
  expect_untouched("fosterfs scrub --rate fast .", 2, "--rate: 'fast'");
  expect_untouched("fosterfs replace --role disk . new", 2, "'disk'");
}

TEST_F(Programs, CommandsForAMountRefuseOtherPaths) {
  for (const std::string command :
       {"status .", "sync .", "unmount .", "fail .", "scrub .", "replace . new"}) {
    expect_untouched("fosterfs " + command, 1, "not on a mounted fosterfs volume");
  }
  expect_untouched("fosterfs status gone", 1, path("gone"));
}

using Mkfs = Workshop;

TEST_F(Mkfs, MakesPrivateMembersBesideASparseImage) {
  const Transcript made = run("umask 0; mkfs.fosterfs --size 256m -L home 'my v'");
  EXPECT_EQ(made.status, 0);
  EXPECT_TRUE(made.says("warning: the data, log and archive share a disk")) << made.output;
  EXPECT_EQ(must("stat -c '%a %s' 'my v' 'my v.log'; stat -c %a 'my v.archive'"),
            "600 268435456\n600 67108864\n700\n");
  EXPECT_LT(std::stoull(must("du -k 'my v'")), 4096U);
  expect_untouched("fosterfs status 'my v'", 0, "label: home\n  mounted: no\n    state: healthy");
}

TEST_F(Mkfs, TakesAnExistingImageWholeAndExtendsOneThatIsShort) {
  must("truncate -s 12M v; touch v.log; mkfs.fosterfs --log-size 9M v");
  EXPECT_EQ(must("stat -c %s v v.log"), "12582912\n9437184\n");
  expect_untouched("fosterfs status v", 0, "used of 12 MiB");
}

TEST_F(Mkfs, OverwritesAVolumeOnlyByForce) {
  mkfs("v");
  const std::string before = must("fosterfs status v | grep volume:");
  expect_untouched("mkfs.fosterfs v", 1, path("v") + " holds the data of fosterfs volume");
  expect_untouched("mkfs.fosterfs --log v.log w", 1, path("v.log") + " holds the log");
  expect_untouched("mkfs.fosterfs --archive v.archive w", 1, path("v.archive") + " is not empty");
  must("touch v.archive/mine; mkfs.fosterfs -f v; fsck.fosterfs v; test -e v.archive/mine");
  EXPECT_NE(must("fosterfs status v | grep volume:"), before);
}

TEST_F(Mkfs, ErasesAForeignSignatureOnlyByForce) {
  // With this page size its mark lies between the superblock copies.
  must("truncate -s 8M v; mkswap -q -p 32768 v");
  expect_untouched("mkfs.fosterfs v", 1, "(swap); use -f");
  mkfs("-f v");
  EXPECT_EQ(must("wipefs v"), "");
}

TEST_F(Mkfs, RefusesAMemberInUseDespiteForce) {
  mkfs("v");
  RecordedEvents events;
  const Members held = open_members({path("v")}, {}, events);
  expect_untouched("mkfs.fosterfs -f v", 1, "in use");
  expect_untouched("mkfs.fosterfs -f --archive v.archive w", 1, "in use");
}

TEST_F(Mkfs, RefusesBadMembersBeforeCreatingAny) {
  must("truncate -s 16M twin; ln twin alias; truncate -s 1M small; mkdir folder; mkfifo fifo");
  expect_untouched("mkfs.fosterfs -f --log alias twin", 1, "are the same");
  expect_untouched("mkfs.fosterfs -f --log ./v v", 1, "are the same");
  expect_untouched("mkfs.fosterfs --archive folder folder/v", 1, "a folder of its own");
  expect_untouched("mkfs.fosterfs small", 1, path("small") + " is too small");
  expect_untouched("mkfs.fosterfs --log small v", 1, path("small") + " is too small");
  expect_untouched("mkfs.fosterfs --size 0 v", 1, "too small");
  expect_untouched("mkfs.fosterfs --archive small v", 1, "not a folder");
  expect_untouched("mkfs.fosterfs --archive no/such v", 1, path("no"));
  expect_untouched("mkfs.fosterfs folder", 1, "neither a block device nor an image");
  expect_untouched("mkfs.fosterfs fifo", 1, "neither a block device nor an image");
  expect_untouched("mkfs.fosterfs -L " + std::string(256, 'x') + " v", 1, "label");
}

TEST_F(Mkfs, RemovesWhatItCreatedWhenItFails) {
  expect_untouched("trap '' XFSZ; ulimit -f 10000; mkfs.fosterfs --size 8M --log-size 16M v", 1,
                   path("v.log"));
}

class WithVolume : public Workshop {
 protected:
  WithVolume() {
    mkfs("v");
    must("mkdir mnt");
  }

  // Stores one file. Without `close` the volume is left as by a crash.
  void write_file(bool close) {
    ManualRuntime manual;
    const Runtime runtime = manual.runtime();
    Volume volume(open_members({path("v")}, {}, manual.events), {.cache_bytes = kMinCacheBytes},
                  runtime);
    FileSystem files(volume.store(), {}, runtime);
    const InodeId file = files.mknod(kRootInode, "file", S_IFREG | 0644, {}).inode;
    files.write(file, 0, as_bytes(content_));
    files.fsync();
    if (!close) return;
    files.close();
    volume.close();
  }

  void damage_file() const {
    std::ostringstream image;
    image << std::ifstream(path("v")).rdbuf();
    const size_t at = image.str().find(content_.substr(0, kPageSize));
    ASSERT_NE(at, std::string::npos);
    std::fstream(path("v")).seekp(static_cast<std::streamoff>(at)) << "rot";
  }

  const std::string content_ = std::string(4 * kPageSize, 'c');
};

using Fsck = WithVolume;

TEST_F(Fsck, FindsASoundVolumeCleanAndWritesNothing) {
  write_file(/*close=*/true);
  expect_untouched("fsck.fosterfs v", 0, "clean, 2 inodes");
  expect_untouched("fsck.fosterfs -nf v.log", 0, "clean, 2 inodes");
}

TEST_F(Fsck, ACrashIsNoDamage) {
  write_file(/*close=*/false);
  expect_untouched("fsck.fosterfs -n v", 0, "note: the volume was not closed");
  must("fsck.fosterfs -p v");
}

TEST_F(Fsck, WritesARebuiltPageBackOnlyWhenAllowed) {
  write_file(/*close=*/true);
  damage_file();
  expect_untouched("fsck.fosterfs -n v", 4, "run with -y");
  EXPECT_EQ(run("fsck.fosterfs -y v").status, 1);
  expect_untouched("fsck.fosterfs -n v", 0, "clean");
}

TEST_F(Fsck, RepairsWhatItReadsOnOpeningTheVolume) {
  write_file(/*close=*/true);
  // Each superblock copy of both members, and the roots of both trees.
  for (const char* place :
       {"v seek=0", "v seek=16", "v.log seek=0", "v.log seek=16", "v seek=32", "v seek=33"}) {
    must(std::string("dd if=/dev/zero bs=4k count=1 conv=notrunc of=") + place);
    expect_untouched("fsck.fosterfs -n v.log", 4, "bad pages: 1,");
    EXPECT_EQ(run("fsck.fosterfs -p v.log").status, 1) << place;
    must("fsck.fosterfs -n v");
  }
}

TEST_F(Fsck, FindsDamageInTheArchive) {
  write_file(/*close=*/true);
  must("echo rot | dd conv=notrunc bs=1 seek=20 of=$(ls -S v.archive/run-* | head -1)");
  expect_untouched("fsck.fosterfs -n v", 4, "problem: the archive");
  damage_file();
  EXPECT_EQ(run("fsck.fosterfs -y v").status, 5);
}

TEST_F(Fsck, DoesNotGiveUpADataDeviceThatIsAway) {
  write_file(/*close=*/true);
  must("mv v away");
  expect_untouched("fsck.fosterfs -y v", 0, "note: the volume is degraded");
  expect_untouched("fosterfs status --json v", 0, R"("state": "degraded")");
  must("mv away v");
  expect_untouched("fosterfs status --json v", 0, R"("state": "healthy")");
}

TEST_F(Fsck, CannotCheckWithoutTheLog) {
  must("mv v.log moved");
  expect_untouched("fsck.fosterfs -y v", 8, path("v.log"));
  expect_untouched("fsck.fosterfs --log moved v", 0, "clean");
}

using MountHelper = WithVolume;

TEST_F(MountHelper, AFakeMountTakesTheFlagsOfMountAndWritesNothing) {
  expect_untouched("mount.fosterfs v mnt -sfnv -o rw,nofail,unheard -o cache=8M", 0, "");
  expect_untouched("mount.fosterfs -f -o ro v mnt/", 0, "");
}

TEST_F(MountHelper, RefusalsComeBackFromTheDaemon) {
  must("head -c 1M /dev/zero > blank");
  expect_untouched("mount.fosterfs -o colour v mnt", 1, "unknown option 'colour'");
  expect_untouched("mount.fosterfs v nowhere", 32, path("nowhere"));
  expect_untouched("mount.fosterfs v blank", 32, "not a directory");
  expect_untouched("mount.fosterfs gone mnt", 32, path("gone"));
  expect_untouched("mount.fosterfs blank mnt", 32, path("blank") + ": not a member");
  expect_untouched("mount.fosterfs -f v .", 32, "would hide the member");
  must("truncate -s 1M v.log");
  expect_untouched("mount.fosterfs v mnt", 32, path("v.log"));
}

}  // namespace
}  // namespace fosterfs::testing
