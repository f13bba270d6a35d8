// The text that follows the options in --help.
#pragma once

namespace fosterfs::help {

inline constexpr const char* kMkfs = R"(SIZE is like 512M, 4g or 1.5GiB, in powers of 1024.

Examples:
  mkfs.fosterfs --size 10G vol.img
      also makes vol.img.log and vol.img.archive
  mkfs.fosterfs -L home --log /dev/nvme0n1p3 --archive /srv/home.archive /dev/sdb
      a member on each of three disks, so that the volume outlives the data disk)";

inline constexpr const char* kMount = R"(Mount options:
  cache=SIZE              memory for cached pages (default 256M)
  recovery=instant|eager  after a crash, serve at once (default) or redo first
  warm=on|off             prefetch the pages that were cached last time (default on)
  at=TIME                 read-only, as it was at a time or a mark; MEMBER may be an archive
  io_timeout=DURATION     when a device counts as hung (default 30s)
  log=PATH, archive=DIR   where members are that have moved
  spare=PATH              restore onto PATH as soon as the data device fails
  notify=PATH             run this program with the events, as for mail alerts
  nodata                  go on without the data device, from the log and the archive
  noarchive               give up an archive that is lost, and go on without one
  nolog                   read the data device by itself, if log and archive are lost
  allow_other             admit other users (always so when root mounts)
  nofuseblk               a plain FUSE mount, for which sync and umount do not wait
  remount                 change ro, nosuid, nodev or noexec on a mounted volume
  ro, noatime, nosuid, nodev, noexec, sync and the other usual ones

Examples:
  mount.fosterfs vol.img /mnt
  mount.fosterfs -o cache=1G,noatime /dev/sdb /home
  mount.fosterfs /dev/nvme0n1p3 /home
      by its log, as when the data device is gone)";

inline constexpr const char* kFsck =
    R"(Exit status: 0 clean, 1 repaired, 4 damage remains, 8 could not check, 16 usage.

Examples:
  fsck.fosterfs vol.img
  fsck.fosterfs -y /dev/sdb)";

inline constexpr const char* kFosterfs =
    R"(MNT is a mount point or any path under it. MEMBER is the data device, the log,
uuid=UUID or label=LABEL. Each command has its own --help.
TIME is RFC 3339, a local time like "2026-12-21 14:03", "10m ago", or a mark.
Exit status: 0 done, 1 failed, 2 usage, 3 damage that could not be repaired,
75 a transaction met a conflict.

Examples:
  fosterfs status
  fosterfs status --check /mnt
  fosterfs replace --wait /mnt /dev/sdc
  fosterfs replace --role log --add /mnt /dev/nvme1n1p3
  fosterfs scrub --wait --rate 50M /mnt
  fosterfs txn run /mnt -- ./upgrade.sh
  fosterfs backup /mnt /net/backup
  fosterfs restore --until "1h ago" /net/backup new.img
  fosterfs unmount /mnt)";

}  // namespace fosterfs::help
