// The same commands on fosterfs and on ext4 must leave the same modes, owners and ACLs.
#include "tests/mount/mount_test.h"
#include "tests/mount/power_rig.h"

namespace fosterfs::testing {
namespace {

// Runs a command as user 1001, who is in the groups 1001 and 1002.
constexpr const char* kPrelude = R"sh(
  user() { setpriv --reuid=1001 --regid=1001 --groups=1002 "$@" 2>&1 || echo "refused: $*"; }
)sh";

constexpr const char* kDescribe = R"sh(
  find . -mindepth 1 -printf '%p %M %U %G %n\n' | sort
  find . -mindepth 1 | sort | xargs getfattr -hd -m - -e hex
)sh";

class LikeExt4AsRoot : public MountTest {
 protected:
  void SetUp() override {
    format(add_best_disk(64 * kMiB));
    mount();
    ext4_.mount();
  }

  // What it prints must agree, and what it leaves, both at once and after a remount.
  void expect_same(const std::string& script) {
    const std::string ours = at("top");
    const std::string theirs = ext4_.mount_point() + "/top";
    for (const std::string& top : {ours, theirs}) check(::mkdir(top.c_str(), 0755));
    EXPECT_EQ(shell(ours, kPrelude + script), shell(theirs, kPrelude + script));
    const std::string expected = shell(theirs, kDescribe);
    EXPECT_NE(expected, "");
    EXPECT_EQ(shell(ours, kDescribe), expected);
    remount();
    EXPECT_EQ(shell(ours, kDescribe), expected);
  }

 private:
  static std::string shell(const std::string& directory, const std::string& script) {
    return must_run({"env", "-C", directory, "sh", "-ec", script});
  }

  Ext4 ext4_{add_disk<LoopDisk>(32 * kMiB).path(), scratch("ext4")};
};

TEST_F(LikeExt4AsRoot, NewFilesInheritGroupsAndAcls) {
  expect_same(R"sh(
    for mode in 0777 2777; do for group in 1002 2000; do
      for acl in '' u::rwx,g::rx,o::- u:5:rwx,g:6:r,m::rx; do
        d=$mode-$group-$acl; mkdir $d; chgrp $group $d; chmod $mode $d
        [ -z "$acl" ] || setfacl -dm $acl $d
        user sh -ec "cd $d; umask 077; touch file; mkdir -p a/b; mkfifo fifo; ln -s file link
                     umask 002; cp /bin/true a/program; chmod 2755 a/program"
      done
    done; done)sh");
}

TEST_F(LikeExt4AsRoot, SetIdBitsAndCapabilitiesGoWhenAFileChanges) {
  expect_same(R"sh(
    for who in user env; do for group in 1002 2000; do for mode in 6777 6767 777; do
      n=0
      for change in 'echo x >>$0' 'truncate -s 1 $0' ': >$0' 'fallocate -l 9000 $0' 'chgrp 1001 $0' \
          'fallocate -p -l 1 $0' 'dd if=/dev/zero of=$0 count=1 oflag=direct conv=notrunc status=none'
      do
        f=$who-$group-$mode-$((n += 1)); echo content >$f; chown 1001:$group $f; chmod $mode $f
        [ $mode != 777 ] || setfattr -n security.capability -v 0sAQAAAgAgAAAAAAAAAAAAAAAAAAA= $f
        $who sh -c "$change" $f
      done
    done; done; done)sh");
}

TEST_F(LikeExt4AsRoot, AStickyDirectoryGuardsOtherUsersNames) {
  expect_same(R"sh(
    mkdir -m 1777 sticky; cd sticky; mkdir -m 777 folder; touch file; chmod 666 file
    user touch own; user rm -f file; user rmdir folder; user mv file moved; user mv -f own file
    user setfattr -n user.note -v x .; user mv own renamed)sh");
}

}  // namespace
}  // namespace fosterfs::testing
