// Suggestions, completion, JSON, inspect, and finding members by identity, without a mount.
#include <sys/stat.h>

#include <fstream>

#include "fs/posix/file_system.h"
#include "fs/volume/volume.h"
#include "src/base/checksum.h"
#include "src/base/encoding.h"
#include "tests/support/manual_runtime.h"
#include "tests/tools/workshop.h"
#include "tools/members/open.h"

namespace fosterfs::testing {
namespace {

using Typing = Workshop;

TEST_F(Typing, AMistypedWordGetsASuggestion) {
  expect_untouched("fosterfs umount .", 2, "did you mean 'unmount'?");
  expect_untouched("fosterfs STATUS .", 2, "did you mean 'status'?");
  expect_untouched("fosterfs archive lsit .", 2, "did you mean 'list'?");
  expect_untouched("fosterfs status -json .", 2, "did you mean '--json'?");
  expect_untouched("mkfs.fosterfs --logsize=8M v", 2, "did you mean '--log-size'?");
  expect_untouched("fsck.fosterfs --salvge v", 16, "did you mean '--salvage'?");
  expect_untouched("mount.fosterfs -o cahce=1G v .", 1, "did you mean 'cache'?");
  expect_untouched("mount.fosterfs -o noatiem v .", 1, "did you mean 'noatime'?");
  expect_untouched("mount.fosterfs -o nolgo v .", 1, "did you mean 'nolog'?");
  expect_untouched("fosterfs defragment .", 2, "'defragment'; see fosterfs --help");
  expect_untouched("fosterfs restore --until 10m ago a v", 2, "quote a value with spaces");
  expect_untouched("mkfs.fosterfs --size 1,5G v", 2, "has a comma");
}

TEST_F(Typing, ValuesAndOperandsMayLookLikeOptionsOrCommands) {
  mkfs("-fL --jsn -- -v");
  must("fosterfs backup ./-v.archive/ backup; fosterfs inspect super -- -v | grep 'label: --jsn'");
}

TEST_F(Typing, BashCompletesCommandsOptionsAndValues) {
  const auto complete = [&](const std::string& line) {
    return must(fmt::format(". '" FOSTERFS_SOURCE
                            "/packaging/completion/fosterfs.bash'; COMP_WORDS=({}); "
                            "COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1)); _fosterfs \"$COMP_WORDS\"; "
                            "echo \"${{COMPREPLY[*]}}\"",
                            line));
  };
  EXPECT_EQ(complete("fosterfs re"), "replace restore\n");
  EXPECT_EQ(complete("fosterfs archive v"), "verify\n");
  EXPECT_EQ(complete("fosterfs scrub /mnt --r"), "--rate --resume\n");
  EXPECT_EQ(complete("fosterfs replace --role ''"), "archive data log\n");
  EXPECT_EQ(complete("fosterfs replace --role = l"), "log\n");
  EXPECT_EQ(complete("mkfs.fosterfs --log"), "--log --log-size\n");
  EXPECT_EQ(complete("fosterfs status ''"), "\n");
  EXPECT_EQ(complete("fosterfs nonsense --"), "\n");
}

TEST_F(Typing, TheManualNamesEveryCommandAndLongOption) {
  EXPECT_EQ(must(R"sh(
    check() {
      local page=$1; shift
      for word in $({ "$@" ''; "$@" --; } | cut -f1); do
        [[ $word == --help || $word == --version ]] || grep -qw -e "$word" $page || echo "$* $word"
        [[ $word == -* || $* == *--role ]] || check "$page" "$@" "$word"
      done
    }
    cd ')sh" FOSTERFS_SOURCE R"sh(/man'
    check 'fosterfs.8.scd mkfs.fosterfs.8.scd' fosterfs --complete
    for name in mkfs mount fsck; do check $name.fosterfs.8.scd $name.fosterfs --complete; done)sh"),
            "");
}

TEST_F(Typing, TheManualAndTheHelpNameEveryMountOptionOfOurs) {
  EXPECT_EQ(must(R"sh(
    cd ')sh" FOSTERFS_SOURCE R"sh('
    names=$(grep -oP '(Setting\{|option == )"\K\w+' tools/mount/options.cc)
    [[ $names == *cache*nolog* ]]
    for name in $names allow_other nofuseblk; do
      grep -q "^\*.*\b$name[=*]" man/mount.fosterfs.8.scd || echo "the manual lacks $name"
      mount.fosterfs --help | grep -qw "$name" || echo "the help lacks $name"
    done)sh"),
            "");
}

TEST_F(Typing, ZshCanReadItsCompletion) {
  must("zsh -fn '" FOSTERFS_SOURCE "/packaging/completion/_fosterfs'");
}

using Output = Workshop;

TEST_F(Output, HasColourOnlyOnATerminalThatWantsIt) {
  mkfs("v");
  const auto is_coloured = [&](const std::string& command) {
    const Transcript outcome = run("unset NO_COLOR; export TERM=xterm; " + command);
    EXPECT_TRUE(outcome.says("healthy")) << outcome.output;
    return outcome.says("\x1b[");
  };
  const std::string on_terminal = "script -qec 'fosterfs status v' /dev/null </dev/null";
  EXPECT_TRUE(is_coloured(on_terminal));
  EXPECT_FALSE(is_coloured("NO_COLOR=1 " + on_terminal));
  EXPECT_FALSE(is_coloured("TERM=dumb " + on_terminal));
  EXPECT_FALSE(is_coloured("fosterfs status v"));
}

TEST_F(Output, NotifyMailSendsWarningsWithTheStatusAndNoOtherEvents) {
  mkfs("v");
  must(R"sh(mkdir bin; printf '#!/bin/sh\necho "$@"; cat\n' > bin/mail; chmod +x bin/mail)sh");
  const auto notify = [&](const std::string& severity) {
    return run("PATH=$PWD/bin:$PATH FOSTERFS_MOUNT=v FOSTERFS_MESSAGE=news FOSTERFS_SEVERITY=" +
               severity + " sh '" FOSTERFS_SOURCE "/packaging/notify-mail' <<< events");
  };
  EXPECT_EQ(notify("info").output, "");
  const Transcript mail = notify("warning");
  EXPECT_TRUE(mail.says(": news root\nevents\n") && mail.says("state: healthy")) << mail.output;
}

using Identity = Workshop;

TEST_F(Identity, ARenamedMemberIsFoundFromAnyOtherOrByName) {
  must("mkdir dev");
  mkfs("-L home --log dev/b --log dev/c --archive arc dev/a");
  mkfs("--log dev/y --archive other dev/x");
  // Each old name now holds something else.
  must("cd dev; mv a t; mv b a; mv x b; mv c u; mv y c");
  const std::string uuid = must("fosterfs inspect super --json dev/t | jq -j .volume");
  for (const std::string& member :
       std::vector<std::string>{"dev/t", "dev/a", "dev/u", "label=home", "UUID=" + uuid}) {
    expect_untouched("FOSTERFS_DEVICES=dev fosterfs status " + member, 0, "state: healthy");
  }
  expect_untouched("fosterfs status dev/a", 0, "state: degraded");
  expect_untouched("FOSTERFS_DEVICES=dev fsck.fosterfs label=HOME", 8, "no device");
}

TEST_F(Identity, TwinsAreRefusedRatherThanGuessedBetween) {
  must("mkdir dev mnt");
  mkfs("-L home --log dev/log --archive arc dev/data");
  must("cd dev; cp data one; mv data two; ln -s two alias");
  const std::string search = "export FOSTERFS_DEVICES=dev; ";
  expect_untouched(search + "mount.fosterfs dev/log mnt", 32, "are copies of one data device");
  expect_untouched("FOSTERFS_DEVICES=dev/two:dev/alias fosterfs status dev/log", 0,
                   "state: healthy");
  mkfs("-L home --log dev/log2 --archive arc2 dev/data2");
  expect_untouched(search + "mount.fosterfs label=home mnt", 32, "two volumes with that label");
}

using Refusals = Workshop;

TEST_F(Refusals, AForeignMemberIsNamedAndLeftAlone) {
  must("mkdir mnt");
  mkfs("v");
  mkfs("w");
  expect_untouched("mount.fosterfs -o log=w.log v mnt", 32, path("w.log") + " is foreign");
  expect_untouched("mount.fosterfs -o archive=w.archive v mnt", 32, "is foreign");
  expect_untouched("fsck.fosterfs -y --log w.log v", 8, "is foreign");
  expect_untouched("fosterfs backup v w.archive", 1, path("w.archive"));
  must("truncate -s 8M ext; mkfs.ext4 -q ext");
  expect_untouched("mount.fosterfs ext mnt", 32, "not a member");
  expect_untouched("mkfs.fosterfs ext", 1, "(ext4); use -f");
  expect_untouched("fosterfs restore v.archive ext", 1, "(ext4); use -f");
}

using Privacy = Workshop;

TEST_F(Privacy, WhatExistsIsClosedToOthersOnceItIsAccepted) {
  must("umask 022; truncate -s 8M v v.log w new.log; mkdir v.archive w.archive copy");
  must("umask 022; mkdir -m 1777 shared; touch v.archive/in-the-way");
  expect_untouched("mkfs.fosterfs v", 1, "is not empty");
  EXPECT_EQ(must("stat -c %a v v.log v.archive"), "644\n644\n755\n");
  must("mkfs.fosterfs -f v; fosterfs backup v copy; fosterfs restore --log-size 8M copy w");
  must("chmod 755 copy");
  expect_untouched("fosterfs backup w copy", 1, "copy");
  EXPECT_EQ(must("stat -c %a copy; fosterfs backup v copy >/dev/null"), "755\n");
  must("rm w.log; fosterfs replace --role log w new.log; fosterfs backup v shared");
  EXPECT_EQ(must("find . -mindepth 1 -perm /077 ! -name in-the-way | sort"),
            "./shared\n./v.archive\n");
}

TEST_F(Refusals, ANewerFormatIsLeftAloneByEveryProgram) {
  constexpr size_t kChecksumAt = 8;
  constexpr size_t kBodyAt = 20;
  must("mkdir mnt");
  for (const std::string member : {"v", "v.log"}) {
    mkfs("-f v");
    std::fstream file(path(member), std::ios::in | std::ios::out | std::ios::binary);
    std::string first(kPageSize, '\0');
    file.read(first.data(), kPageSize);
    Bytes bytes = encode_superblock(decode_superblock(as_bytes(first)));
    store_le<uint32_t>(&bytes[kBodyAt], kFormatVersion + 1);
    store_le<uint64_t>(&bytes[kChecksumAt], checksum(ByteView(bytes).subspan(kBodyAt)));
    file.seekp(0) << as_text(bytes) << std::flush;

    for (const std::string named : {"v", "v.log"}) {
      expect_untouched("mount.fosterfs " + named + " mnt", 32, "upgrade fosterfs");
      expect_untouched("fsck.fosterfs -y " + named, 8, "upgrade fosterfs");
      expect_untouched("fosterfs status " + named, 1, "upgrade fosterfs");
    }
    expect_untouched("fosterfs inspect super " + member, 1, "upgrade fosterfs");
    expect_untouched("mkfs.fosterfs --log w.log " + member, 1, "newer fosterfs; use -f");
  }
}

class Reports : public Workshop {
 protected:
  static constexpr const char* kOddName = "a \"b\"\n\x1b\xff";

  // Enough to go around the log twice and to split the root.
  Reports() {
    mkfs("-L $'\\e[2J\\xff' v");
    ManualRuntime manual;
    const Runtime runtime = manual.runtime();
    Volume volume(open_members({path("v")}, {}, manual.events), {.cache_bytes = kMinCacheBytes},
                  runtime);
    FileSystem files(volume.store(), {}, runtime);
    for (int i = 0; i < 200; ++i) files.mknod(kRootInode, std::to_string(i), S_IFREG | 0600, {});
    const InodeId file = files.mknod(kRootInode, kOddName, S_IFREG | 0640, {}).inode;
    for (char round = 'a'; round < 'q'; ++round) {
      files.write(file, 0, as_bytes(std::string(kMiB, round)));
    }
    files.write(file, 2 * kMiB, as_bytes("abcond"));
    files.write(file, 2 * kMiB, as_bytes("se"));
    files.close();
    volume.close();
  }

  // Runs `fosterfs ARGUMENTS --json`, whose output must be one object that meets the condition.
  void expect_json(const std::string& arguments, const std::string& condition) const {
    must(
        fmt::format("set -o pipefail; fosterfs {} --json | tee /dev/stderr | jq -se 'length == 1 "
                    "and (.[0] | {})'",
                    arguments, condition));
  }

  std::string last_page() const {
    return must("fosterfs inspect file --json v --inode 202 | jq -j '.extents[-1].page'");
  }
};

TEST_F(Reports, AreJsonWhateverTheNamesHold) {
  expect_json("status v", R"(.label == "\u001b[2J\\xff" and .history.oldest > 0)");
  expect_json("archive list v", "(.runs | map(.bytes) | add) == .bytes and .marks == []");
  expect_json("archive verify v", ".bytes > 0 and .damage == []");
  expect_json("mark v", ".marks == []");
  expect_json("backup v copy", ".bytes_copied > 0");
  expect_json("archive compact copy", ".bytes > 0");
  expect_json("restore copy w --log-size 8M", R"(.members[1].bytes == 8388608)");
  must("fsck.fosterfs --json w | jq -e '.clean and .inodes == 202'");
  EXPECT_EQ(must("mkfs.fosterfs -q --size 8M --log-size 8M x 2>/dev/null"), "");
  EXPECT_EQ(must("fosterfs inspect super v; fosterfs inspect file v --inode 202").find('\x1b'),
            std::string::npos);
}

TEST_F(Reports, InspectShowsWhatWasWrittenAndChangesNothing) {
  const std::string before = snapshot();
  expect_json("inspect super v.log", R"(.role == "log" and .good_copies == 2)");
  expect_json("inspect super v.archive", R"(.role == "archive")");
  for (const std::string source : {"v", "v.archive"}) {
    expect_json("inspect file " + source + R"( $'./a "b"\n\e\xff')",
                R"(.mode == "0640" and (.extents | map(.pages) | add) == 257 and )"
                ".extents[-1].offset == 2097152 and .size == 2097158");
    expect_json("inspect tree " + source,
                ".nodes[0].page == 32 and .nodes[0].level == 1 and (.nodes | length) == 1 + "
                ".nodes[0].entries + (.nodes | map(select(.foster_child)) | length)");
    expect_json("inspect page " + source + ' ' + last_page(),
                R"(.starts_with == "second" and (.history | map(.type)) == )"
                R"(["data-image", "data-delta"])");
  }
  expect_json("inspect page v 0x20", R"(.on_device == "current" and .entries[0].child > 33)");
  expect_json("inspect log v --page " + last_page(), ".records[1].previous == .records[0].lsn");
  expect_json("inspect log v --limit 7", "(.records | length) == 7");
  // All that the ring still holds, though it has wrapped and no restart needs any of it.
  expect_json("inspect log v 2>/dev/null",
              "(.records | map(.bytes) | add) > .ring_bytes * 0.7 and "
              "(.records | map(.lsn) | . == unique)");
  expect_untouched("fosterfs inspect file v /7/8", 1, "no '8' in /7");
  expect_untouched("fosterfs inspect page v 2048", 1, "the volume has 2048");
  expect_untouched("fosterfs inspect page v 1e3", 2, "'1e3'");
  EXPECT_EQ(snapshot(), before);
}

TEST_F(Reports, InspectTellsOfDamage) {
  const std::string page = last_page();
  must("for at in 0 " + page + "; do echo rot | dd of=v bs=4k seek=$at conv=notrunc; done");
  expect_json("inspect super v", ".good_copies == 1");
  expect_json("inspect page v " + page,
              R"(.on_device == "different" and .starts_with == "second")");
}

}  // namespace
}  // namespace fosterfs::testing
