// mount(8), fstab, and machines that are set up differently.
#include <sched.h>
#include <sys/mount.h>

#include <csignal>

#include "fs/host/mount_table.h"
#include "tests/mount/mount_test.h"

namespace fosterfs::testing {
namespace {

// While it lives, this thread and its children have a mount table of their own, with no volume in
// it.
class PrivateMounts {
 public:
  PrivateMounts() {
    check(::unshare(CLONE_NEWNS));
    check(::mount("", "/", "", MS_REC | MS_PRIVATE, nullptr));
    // These copies would keep other daemons from ending.
    for (const MountEntry& copy : list_mounts()) detach(copy.mount_point);
  }
  PrivateMounts(const PrivateMounts&) = delete;
  PrivateMounts& operator=(const PrivateMounts&) = delete;
  ~PrivateMounts() { ::setns(outer_.get(), CLONE_NEWNS); }

 private:
  const FileDescriptor outer_ = open_file("/proc/self/ns/mnt", O_RDONLY);
};

// The programs are installed in /sbin.
class SystemAsRoot : public MountTest {
 protected:
  SystemAsRoot() {
    check(::mkdir(scratch("sbin").c_str(), 0755));
    for (const char* name : {"fosterfs", "mkfs.fosterfs", "mount.fosterfs", "fsck.fosterfs"}) {
      must_run({"install", "-m", "755", program(name), scratch("sbin")});
    }
    const std::string layers = fmt::format("lowerdir={}:/sbin", scratch("sbin"));
    check(::mount("sbin", "/sbin", "overlay", MS_RDONLY, layers.c_str()));
  }

  std::string listed(const std::string& column) const {
    return must_run({"findmnt", "-no", column, mount_point()});
  }
  int error_of_writing() const {
    return errno_of(FileDescriptor(::creat(at("new").c_str(), 0644)).get());
  }
  // The script gets a folder of its own as $1.
  std::string run_as_ordinary_user(const char* script) {
    // Not every machine opens /dev/fuse to all.
    const std::string home = scratch("home");
    check(::mkdir(home.c_str(), 0700));
    check(::chown(home.c_str(), 65534, 65534));
    check(::mount("nodes", mount_point().c_str(), "tmpfs", 0, nullptr));
    check(::mknod(at("fuse").c_str(), S_IFCHR, stat_of("/dev/fuse").st_rdev));
    check(::chmod(at("fuse").c_str(), 0666));
    check(::mount(at("fuse").c_str(), "/dev/fuse", "", MS_BIND, nullptr));
    return must_run({"setpriv", "--reuid=65534", "--regid=65534", "--clear-groups", "sh", "-ec",
                     script, "sh", home});
  }

  const PrivateMounts mounts_;
};

TEST_F(SystemAsRoot, AnFstabLineMountsUnderTheMembersName) {
  const std::string device = add_best_disk(32 * kMiB).path();
  const auto in_sbin = [](Command command) {
    command.insert(command.begin(), {"env", "PATH=/sbin:/usr/bin:/bin"});
    return must_run(command);
  };
  in_sbin(
      {"mkfs", "-t", "fosterfs", "--log", scratch("log"), "--archive", scratch("archive"), device});
  EXPECT_NE(in_sbin({"fsck", "-t", "fosterfs", "-n", device}).find("clean"), std::string::npos);
  const std::string fstab = scratch("fstab");
  write_file(fstab,
             fmt::format("{} {} fosterfs defaults,nofail,_netdev,x-a=b,nodiratime,cache=8M 0 2\n",
                         device, mount_point()));
  must_run({"mount", "-T", fstab, "-fv", mount_point()});
  EXPECT_FALSE(find_mount(mount_point()));
  for (int round = 0; round < 2; ++round) EXPECT_EQ(run({"mount", "-T", fstab, "-a"}).err, "");
  EXPECT_EQ(listed("SOURCE"), device + "\n");
  EXPECT_EQ(listed("FSTYPE"), "fuseblk.fosterfs\n");
  EXPECT_EQ(listed("VFS-OPTIONS"), "rw,nodiratime,relatime\n");
  EXPECT_NE(must_run({"df", mount_point()}).find('\n' + device + ' '), std::string::npos);

  must_run({"mount", "-T", fstab, "-o", "remount,ro,noexec", mount_point()});
  EXPECT_EQ(listed("VFS-OPTIONS"), "ro,noexec,nodiratime,relatime\n");
  EXPECT_EQ(error_of_writing(), EROFS);
  must_run({"mount", "-T", fstab, "-o", "remount,rw", mount_point()});
  EXPECT_EQ(error_of_writing(), 0);
  must_run({"umount", device});
  EXPECT_EQ(run({"mount", "-T", fstab, "-o", "remount", mount_point()}).status, 32);

  EXPECT_EQ(run({"mount", "-t", "fosterfs", "-o", "colour", device, mount_point()}).status, 1);
  must_run({"mount", "-sn", "-t", "fosterfs", "-o", "colour,ro", device, mount_point()});
  EXPECT_EQ(run({"mount", "-T", fstab, "-o", "remount,rw", mount_point()}).status, 32);
  EXPECT_EQ(error_of_writing(), EROFS);
  must_run({"umount", mount_point()});
}

TEST_F(SystemAsRoot, AdviceMountsThroughFstabIfThatNamesTheVolume) {
  format(add_best_disk(32 * kMiB));
  const auto shell = [&](const std::string& script) {
    return must_run({"env", "LIBMOUNT_FSTAB=" + scratch("fstab"), "bash", "-ec",
                     "PATH=/sbin:$PATH; " + script, mount_point()});
  };
  const auto list_in_fstab = [&](const std::string& member) {
    write_file(scratch("fstab"),
               fmt::format("# a \\ note\n{}\t{}/ fosterfs noexec 0 0\n", member, mount_point()));
  };
  mount();
  fosterfs({"fail", mount_point()});
  unmount();
  mount("ro");
  const std::string ask = R"(fosterfs status --json "$0" | jq -r .action)";
  must_run({program("mkfs.fosterfs"), "--size", "8M", "--log-size", "8M", scratch("other")});
  list_in_fstab(scratch("other"));
  EXPECT_NE(shell(ask).find("mount.fosterfs " + log()), std::string::npos);
  list_in_fstab(log());
  EXPECT_NE(shell(ask).find("&& mount -o rw " + mount_point()), std::string::npos);

  daemon().signal(SIGKILL);
  daemon().wait();
  shell(R"sh(eval "$(fosterfs status "$0" 2>&1 | cut -d'`' -f2)")sh");
  EXPECT_EQ(listed("VFS-OPTIONS"), "rw,noexec,relatime\n");
  fosterfs({"unmount", mount_point()});
}

TEST_F(SystemAsRoot, WithoutLoopDevicesTheMountIsPlainAndSaysSo) {
  format(add_best_disk(32 * kMiB));
  check(::mount("/dev/null", "/dev/loop-control", "", MS_BIND, nullptr));
  const Outcome outcome = mount_in_background(log(), mount_point());
  EXPECT_EQ(outcome.status, 0);
  EXPECT_NE(outcome.err.find("sync and umount will not wait"), std::string::npos) << outcome.err;
  EXPECT_EQ(listed("FSTYPE"), "fuse.fosterfs\n");
  unmount();
}

TEST_F(SystemAsRoot, AnOrdinaryUserMakesMountsAndMendsAVolume) {
  constexpr const char* kScript = R"(
    PATH=/sbin:$PATH; cd "$1"; mkdir mnt
    mkfs.fosterfs --size 32M --log-size 8M image >/dev/null
    mount.fosterfs -o nodiratime,lazytime image mnt
    trap 'fosterfs unmount mnt' EXIT
    (umask 222; echo kept >mnt/file)
    export HOME="$1" GIT_CONFIG_NOSYSTEM=1
    git init -q tree; seq 9999 >tree/numbers; git -C tree add .
    git -C tree -c user.name=Name -c user.email=name@example.org commit -qm first
    rsync -a tree mnt; git clone -q --no-local mnt/tree mnt/clone; git -C mnt/clone gc -q
    sqlite3 mnt/db 'pragma journal_mode=wal; create table t(n); insert into t values(7)' >/dev/null
    fosterfs fail mnt >/dev/null
    fosterfs replace --wait mnt new >/dev/null
    fusermount3 -u mnt
    fsck.fosterfs -n -f new >/dev/null
    mount.fosterfs new mnt
    rsync -aci --dry-run tree mnt; git -C mnt/clone fsck --full; git -C mnt/clone status -s
    sqlite3 mnt/db 'pragma integrity_check; select n from t'
    cat mnt/file; stat -c '%u %a' mnt/file)";
  EXPECT_EQ(run_as_ordinary_user(kScript), "ok\n7\nkept\n65534 444\n");
}

// Root is exempt from that limit.
TEST_F(SystemAsRoot, TheLimitOnProcessesCostsNoMemberAndNoWrite) {
  constexpr const char* kScript = R"(
    PATH=/sbin:$PATH; cd "$1"; mkdir mnt
    mkfs.fosterfs --size 64M --log-size 8M --log one --log two image >/dev/null 2>&1
    mount.fosterfs -o cache=8M image mnt
    trap 'fosterfs unmount mnt' EXIT
    field() { fosterfs status --json mnt | grep -o "\"$1\": *[^,}]*" | tr -d '" ' | cut -d: -f2; }
    pid=$(field pid); before=$(prlimit --nproc --noheadings -o SOFT | tr -d ' ')
    seq 2000000 >numbers
    prlimit --pid "$pid" --nproc=1:
    dd if=numbers of=mnt/numbers bs=1M conv=fsync status=none
    fosterfs sync mnt >/dev/null
    prlimit --pid "$pid" --nproc="$before:"
    field state | sort -u
    fosterfs unmount mnt
    mount.fosterfs image mnt
    cmp numbers mnt/numbers)";
  const std::string states = run_as_ordinary_user(kScript);
  EXPECT_NE(states.find("healthy\n"), std::string::npos) << states;
  EXPECT_EQ(states.find("failed"), std::string::npos) << states;
}

}  // namespace
}  // namespace fosterfs::testing
