mount.fosterfs(8)

# NAME

mount.fosterfs - mount a fosterfs volume

# SYNOPSIS

*mount.fosterfs* [*--foreground*] [*-sfnv*] [*-o* _options_] _member_ _mountpoint_

# DESCRIPTION

Starts the daemon that serves the volume, and returns once the mount answers
requests. The daemon reports to syslog. It closes the volume and exits when it
is unmounted, or gets SIGTERM, SIGINT or SIGHUP.

Mounted by root, the volume is open to other users under the usual permission
checks. Other users mount through *fusermount3*(1).

A volume is mounted in one place at a time. Mounting it again in the same place
changes nothing and succeeds; elsewhere it fails. If the volume's last daemon is
still finishing, *mount.fosterfs* waits for it, up to two minutes.

*mount -t fosterfs* and a line in *fstab*(5) run this program.

# SYNC AND UMOUNT

*fsync*(2), *O_SYNC* and *O_DSYNC* work on every mount. Changes that nobody syncs
are durable within a second.

Root's mount has the type _fuseblk.fosterfs_. On it, *umount*(8) returns only when
the volume is closed and its members are released. From Linux 6.18 on, *sync*(2)
and *syncfs*(2) make all earlier changes durable. The kernel wants a block device
for such a mount, so each holds one empty loop device, which goes when it does.

Any other mount has the type _fuse.fosterfs_: an ordinary user's, one with
*nofuseblk*, and one made where there are no loop devices, which warns. There *sync*(2)
does not reach the daemon, and *umount*(8) returns while it is still writing. Use
*fosterfs sync* and *fosterfs unmount*, which wait. *mount.fosterfs* and
*fsck.fosterfs*(8) also wait for a daemon that is finishing.

# FINDING THE MEMBERS

_member_ is the data device or the log, or *uuid=*_uuid_ or *label=*_label_. Each leads
to the rest, and the log's list of members decides which are current.

- If the members were moved, renamed or copied together, those beside _member_
  are used. A copy never uses the original's members.
- If _member_ is missing or holds no volume, the log is taken from *log=*, or
  else is _member_.log.
- If _member_ is a data device that has been replaced, it is left untouched, and
  the current one is used.
- During a planned replace, both the former and the new data device lead to the
  volume. If only the new one is gone, the volume goes on with the former.
- If the data device is missing, dead or foreign, the volume mounts degraded,
  with a warning. Unless the mount is read-only, that device is then out of
  service for good; see *fosterfs replace*. A data device that is busy, or that
  you may not open, is an error instead.
- If half of a mirrored log is missing, the volume mounts degraded, and that half
  is out of service for good. Two halves that were each mounted alone are refused.
- A missing archive is an error, as it may only be late; see *noarchive*.
- A data device or an archive that is newer than the log, or a member from another
  copy of the volume, is refused. See *SNAPSHOTS AND COPIES* in *fosterfs*(7).
- A volume with a feature that this release does not know is refused, or mounts
  only with *ro*. See *FEATURES* in *fosterfs*(7).

# OPTIONS

*--foreground*
	Stay until unmounted, and report to standard error too.

*-o*, *--options* _options_
	See *MOUNT OPTIONS*. It may be given more than once.

*-s*, *--sloppy*
	Ignore unknown mount options.

*-f*, *--fake*
	Check the options and find the members, but do not mount.

*-n*, *--no-mtab*
	Accepted for *mount*(8), and without effect.

*-v*, *--verbose*
	Say what is done.

*-N*, *--namespace* _namespace_
	Refused. Run the mount under *nsenter*(1) instead.

# MOUNT OPTIONS

Write a comma in a value as \\, or put the value in double quotes.

*cache=*_size_
	Memory for cached pages, at least 4M. The default is 256M.

*recovery=instant*, *recovery=eager*
	After a crash, serve at once and redo pages as they are touched, which is
	the default; or redo them all first.

*warm=on*, *warm=off*
	Whether to read the pages that were cached before the last unmount or crash
	back into the cache, in the background. The default is on.

*io_timeout=*_duration_
	How long an I/O may take before its device counts as failed, like 500ms or
	2m. The default is 30s.

*log=*_path_, *archive=*_dir_
	Where a member is that has moved. A writable mount records the new path.

*spare=*_path_
	A blank device of the volume's size, or the name for a new image. When the data
	device fails, a restore onto it starts within a second. It is used once, and is
	not locked until then. A device that merely lacks room is not replaced.

	A spare that is absent or does not work gives a warning, and the mount goes on. The
	daemon examines it every few seconds, so it is used if it appears later, and
	*fosterfs status* shows whether it is usable. One that is too small, in use or not
	blank is refused.

*notify=*_program_
	Run this with the daemon's events, as for mail alerts; see *EVENTS* in
	*fosterfs*(7). It must not lie in the volume.

*noarchive*
	Give up the archive for good, and go on with the data device as the only copy,
	until *fosterfs replace --role archive*.

*nodata*
	Give up the data device for good, without writing to it, and serve from the log
	and the archive until *fosterfs replace*. With *ro* it is only left out of this
	mount.

*nolog*
	Serve the data device by itself, read-only, when the log and the archive are
	both lost, or are not its own. After a clean unmount it holds everything. Otherwise the latest
	changes are missing, files may be of different ages, and what was only partly
	written back gives EIO. It first reads all of the volume's metadata.

*at=*_time_
	Mounts the volume read-only as it was at a time or a mark; see *TIMES* in
	*fosterfs*(8). Only the archive is read, so _member_ may also be the folder of
	an archive or a backup, and the volume may be mounted elsewhere. While this
	mount lasts, no writer on the same machine deletes a file that it needs.

*ro*
	Write to no member.

*allow_other*
	Admit other users to a mount that root did not make.

*nofuseblk*
	Make a plain FUSE mount even for root; see *SYNC AND UMOUNT*.

*relatime*, *noatime*, *strictatime*, *nodiratime*
	As in *mount*(8), except that a read from the kernel's cache leaves no
	access time. So *strictatime* empties a file's cache at each open.

*remount*
	For root, change *ro*, *nosuid*, *nodev*, *noexec* or *sync* in place. Other options
	stay as they were, with a warning. The daemon of a volume that is remounted
	read-only still writes to its members, and a volume that was first mounted
	read-only cannot become writable.

*nosuid*, *nodev*, *noexec*, *sync* and *dirsync* are as in *mount*(8). *defaults*,
*nofail*, *\_netdev*, *x-\**, *lazytime*, *acl* and *user_xattr* are accepted.

# EXIT STATUS

0 on success, 1 for a usage error or a bad option, 32 if the mount failed.

# EXAMPLES

	mount.fosterfs -o cache=1G,noatime /dev/sdb /home

By its log, as when the data device is gone:

	mount.fosterfs /dev/nvme0n1p3 /home

In _/etc/fstab_, by its label, which outlasts any member. It waits for the log and for
the disk that holds the archive. The last field is 0, as no check is needed after a crash:

	label=home /home fosterfs nofail,x-systemd.requires=/dev/nvme0n1p3,x-systemd.requires-mounts-for=/srv 0 0

# SEE ALSO

*fosterfs*(7), *mkfs.fosterfs*(8), *fsck.fosterfs*(8), *fosterfs*(8), *mount*(8)
