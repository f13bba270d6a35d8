fosterfs(7)

# NAME

fosterfs - a file system that stays up when its disk dies

# DESCRIPTION

Every change, data included, goes to a write-ahead log. The log is sorted by page
into an archive, from which any page can be rebuilt as it was at any recent
moment. Repair, restart, degraded service, restore, backup and time travel are all
that one operation.

A request happens whole or not at all, and after a crash the volume holds a prefix
of the requests, with everything before the last fsync. Every page that is read
is verified. Any one member may die, and nothing acknowledged is lost. Service
never waits for recovery.

# MEMBERS

*data*
	A block device or an image file. It holds the pages, updated in place.

*log*
	The same, or two as a mirror. It holds the latest changes and the list of
	members. Each fsync waits for one write to it, so it belongs on a fast disk.

*archive*
	A folder on another file system. It is a full second copy, and the history.

Give each a disk of its own. All are made unreadable to other users, since they
hold the content of every file.

Each member carries the volume's UUID, its role, and a generation that no other
member ever gets. So a foreign member, or one that has been replaced, is
recognised and left alone.

# SNAPSHOTS AND COPIES

All members may be copied together, or go back to a snapshot together. The copy is
a volume of its own, and may be used beside the original. A data device that alone
goes back is repaired as it is read. If it has missed 48 mounts or more, it counts
as stale, and the volume mounts degraded.

Members that do not share one history are refused by *mount.fosterfs*,
*fsck.fosterfs* and *fosterfs status*, and nothing is written. That is a data device
or an archive that is newer than the log, or any member from a copy that has been
mounted for writing since it was taken. If the members that belong together still
exist, name them with *log=* and *archive=*. Otherwise the message offers those of
these choices that apply:

*mount.fosterfs -o nolog* _data_ _mountpoint_
	Serves the data device's files, read-only, to copy them out.

*fosterfs restore* _archive_ _newdata_
	Makes a new volume of what the archive holds.

*fosterfs replace --role log* _data_ _newlog_
	Goes on from the end of the archive, with a new log. It takes *-f* if the data
	device or the old log holds changes that the archive lacks.

*mount.fosterfs -o nodata*, *mount.fosterfs -o noarchive*
	Goes on from the log and the other member. The one that is left out is not
	written to, so the first two choices stay open until it is reused.

Of a mirror whose halves come from two copies, move one away.

The first release does not record its mounts. If it has made the changes, a
data device or an archive that is newer than the log is still noticed, but one
from a copy that has changed no more than the original may not be.

# FEATURES

A feature is a change of the format. A volume gains one when it first uses it, or by
*fosterfs upgrade --format*; until then older releases can mount it. A new volume has
every feature that its *mkfs.fosterfs* knows. *fosterfs status* lists them.

A release refuses a volume with an _incompatible_ feature that it does not know. One
with an unknown _read-only-compatible_ feature it reads, but does not write to. The
first release refuses both.

# NAMING A VOLUME

Where a command takes a _member_, any of these will do:

- the path of the data device or of a log;
- *uuid=*_uuid_, as *fosterfs status* shows it;
- *label=*_label_, as given to *mkfs.fosterfs*(8).

The last two are looked for on all block devices, and go on working when a member
is replaced. Write them in lower case in *fstab*(5) and for *mount*(8), which keeps
*UUID=* and *LABEL=* for the file systems that libblkid knows.

A device that is not under its recorded name is looked for in the same way, and a
writable mount records the new name. If two devices claim to be one member, as
after a copy with *dd*(1), neither is used. The archive is found by its path.

# HISTORY

The archive holds a point for each second in which something changed, as far back
as the retention, which is at first 24 hours. A mark is a named point, and stays
until it is deleted. *mount.fosterfs -o at=* shows the volume as it was at a point,
and *fosterfs restore* makes a new volume from one. A backup is a copy of the
archive.

# TRANSACTIONS

*fosterfs txn run* makes all that a command does to the volume happen at once, or not at
all. See *fosterfs-transactions*(7).

# MOUNT OPTIONS

*mount.fosterfs*(8) has them all. These matter most in running a volume:

*cache=*_size_
	Memory for cached pages.

*spare=*_path_
	Restore onto this device as soon as the data device fails.

*notify=*_program_
	Run this with the events; see below.

*io_timeout=*_duration_
	When a device that does not answer counts as dead.

# EVENTS

The daemon reports to syslog, under the name fosterfs and the facility daemon:
mounts and unmounts, each change of state, failures of members, repaired and lost
pages, the start and end of a shortage, history that was cut short, changes of the
spare, and the ends of restores and scrubs.

With *notify=*_program_ it also runs that, as the user who mounted the volume and
without arguments. Its standard input has a line for each event, like "warning:
the volume is now degraded". Its environment has:

*FOSTERFS_MOUNT*
	The mount point.

*FOSTERFS_SEVERITY*
	The worst among the events: *info*, *warning* or *error*.

*FOSTERFS_MESSAGE*
	The first event with that severity.

One runs at a time, and the events that come meanwhile share the next run. No
request waits for it, but *fosterfs unmount* does. It is killed after a minute,
and a failure of it goes to syslog. It must not lie in the volume itself.

_/usr/libexec/fosterfs/notify-mail_ is such a program. It mails warnings and errors
to root, through *mail*(1).

# TIMERS

*fosterfs-scrub@.timer* scrubs monthly, and *fosterfs-backup@.timer* backs up daily.
The instance is the mount point as *systemd-escape --path* writes it, like
*srv-files* for _/srv/files_.

_/etc/fosterfs/backup-INSTANCE.conf_
	Must set *DESTINATION=*_folder_. Choose a folder below the top of its file
	system, in a parent that exists only when that is mounted. Then a backup fails
	if its disk is absent, and does not fill the root file system.

_/etc/fosterfs/scrub-INSTANCE.conf_
	May set *RATE=*_size_, the most to read in a second.

# SIZES AND DURATIONS

Either case will do, with or without a space before the unit.

A _size_ is like 4096, 512M, 4g, 1.5GiB or "2 TB". Every unit is a power of 1024.

A _duration_ is like 500ms, 90s, 1h30m or "7 days". Its units are ms, s, m, h, d, w,
mo and y, or their names. A bare number means seconds. Both m and M mean minutes.

For times, see *fosterfs*(8).

# LIMITS

[[ *What*
:[ *Limit*
:[ *Past it*
|  A name
:  255 bytes
:  ENAMETOOLONG
|  A path in a system call, by the kernel's PATH_MAX
:  4,095 bytes
:  ENAMETOOLONG
|  A symbolic link's target
:  4,095 bytes
:  ENAMETOOLONG
|  A file's size
:  2^63 - 1 bytes
:  EFBIG
|  Links to a file, or of a directory
:  2^31 - 1
:  EMLINK
|  An extended attribute's name
:  255 bytes
:  ERANGE
|  Its value, or the list of a file's names
:  64 KiB
:  E2BIG
|  Extended attributes of a file
:  65,535
:  ENOSPC
|  One atomic write
:  1 MiB
:  the kernel splits it
|  Inodes ever made, or names in one directory
:  about 2^63
:  ENOSPC

Times are signed 64-bit seconds, with nanoseconds.

# ENVIRONMENT

*FOSTERFS_DEVICES*
	Where to look for members in place of all block devices: devices, images, and
	folders of them, separated by colons. If it is empty, nowhere.

*NO_COLOR*
	Turns off the colour that *fosterfs status* has on a terminal.

# EXAMPLES

Make a volume on three disks, and have it mounted at boot with mail alerts:

```
mkfs.fosterfs -L files --log /dev/nvme0n1p3 --archive /var/files.archive /dev/sdb
echo 'label=files /srv/files fosterfs nofail,notify=/usr/libexec/fosterfs/notify-mail 0 0' >> /etc/fstab
mount /srv/files
systemctl enable --now fosterfs-scrub@srv-files.timer
```

The operations guide, _/usr/share/doc/fosterfs/docs/operations.md_, has a runbook for each
failure, and says how to make a boot wait for slow disks.

# SEE ALSO

*fosterfs*(8), *mkfs.fosterfs*(8), *mount.fosterfs*(8), *fsck.fosterfs*(8)
