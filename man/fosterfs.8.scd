fosterfs(8)

# NAME

fosterfs - watch and mend a fosterfs volume

# SYNOPSIS

*fosterfs status* [*--check*] [*--json*] [*--log* _path_] [*--archive* _dir_] [_mnt_|_member_]++
*fosterfs metrics* [_mnt_|_member_...]++
*fosterfs sync* _mnt_++
*fosterfs unmount* _mnt_++
*fosterfs fail* _mnt_++
*fosterfs replace* [*--wait*] [*-f*] [*--role data*|*archive*] _mnt_ _new_++
*fosterfs replace* [*-f*] *--role log* [*--add*|*--old* _path_] [*--log-size* _size_] _mnt_ _new_++
*fosterfs replace* [*-f*] *--role log* _data_ _new_++
*fosterfs replace* *--cancel* _mnt_++
*fosterfs wait* _mnt_++
*fosterfs grow* _mnt_ [_size_]++
*fosterfs scrub* [*--wait*] [*--rate* _size_] [*--resume*] _mnt_++
*fosterfs scrub* *--pause*|*--cancel* _mnt_++
*fosterfs upgrade* *--format* _mnt_++
*fosterfs mark* _mnt_ _name_++
*fosterfs mark* [*--list*] _source_++
*fosterfs mark* *--delete* _source_ _name_++
*fosterfs archive list*|*verify*|*compact* _source_++
*fosterfs archive pause*|*resume* _mnt_++
*fosterfs archive set* [*--retain* _duration_] [*--archive-limit* _size_] _mnt_++
*fosterfs backup* _source_ _dest_++
*fosterfs restore* [*--until* _time_] [*--from-log* _log_] [_options_] _source_ _data_++
*fosterfs txn run* [*--retry* _n_] _mnt_ *--* _command_...++
*fosterfs txn begin* [*--idle* _duration_] _mnt_++
*fosterfs txn commit*|*abort*|*diff* _view_++
*fosterfs txn list* _mnt_++
*fosterfs inspect super* _source_++
*fosterfs inspect log* [*--from* _lsn_] [*--page* _page_] [*--limit* _n_] _mnt_|_member_++
*fosterfs inspect page* _source_ _page_++
*fosterfs inspect tree* [*--free-space*] [*--limit* _n_] [*--at* _time_] _source_++
*fosterfs inspect file* [*--at* _time_] _source_ [_path_|*--inode* _n_]

# DESCRIPTION

_mnt_ is a mount point or any path under it. _member_ is the data device or the
log, or *uuid=*_uuid_ or *label=*_label_. _source_ is either of those, or the folder of an archive or a backup.
A mount point always stands for its volume, even if an archive's files lie in it.
Anyone who can read the volume's top folder may ask for its status, and use transactions. The
other commands are for root and the user who mounted it. *fosterfs*(7) explains the
concepts, and how to write sizes and durations.

Each command that reports takes *--json*. Standard output then holds one JSON
object, and progress goes to standard error. Sizes are in bytes, and times in
seconds since 1970. Bytes of a name that are not UTF-8 appear as \\xNN. A command
that acts on a mounted volume, like *replace*, *scrub* or *archive set*, prints the status
afterwards. A request that the daemon has accepted runs to its end, even if the command is
interrupted.

# COMMANDS

*status*
	Shows the state, the members with their I/O errors, any problem, and the command
	that mends it. Then come the progress of a restore or a scrub, with its rate over
	the last half minute and the time left; how far the archive trails the log; the
	span of history, if you may read the archive; and damaged files.

	The members include the spare, as ready, unusable or used, and during a replace the
	former data device. An unusable spare does not count as a problem. The status of a
	mounted volume comes within a second, even if a member hangs. The history is then
	unknown, and it is a problem if the other figures are several seconds old.

	With *--check* the exit status is 0 only if the volume is healthy and has no problem.

	Without an operand it shows all mounted volumes, and *--json* gives them as the
	array "volumes". A mount that is dead, or gives no answer in three seconds, is shown
	with a problem and no state, and makes the exit status 1. *--check* then also fails if
	no volume is mounted. It ignores mounts of the past.

	The command that is shown mends all faults at once. There is none for a lack of room,
	unless the archive's limit is the cause. A new image or archive is put beside the lost
	one only if another member works on that file system, and it has room. Otherwise the
	command says /dev/NEW_DEVICE or /NEW_DISK; put a device or folder of your choice there.
	For a volume
	that is not mounted, which *status* only reads, it includes a mount and an unmount.
	To mount afresh it uses *mount*(8) if *fstab*(5) has the volume, and otherwise names
	the log, and leaves the options for you to add. The problem says so if the command
	gives up a member that may yet return. It never deletes a file, or uses *-f*.

	A mount whose daemon has died has no status. The exit status is then 1, nothing is
	printed on standard output, even with *--json*, and the error has the command that
	mounts afresh. Where that says /dev/THE_LOG, put the volume's log.

	*--json* adds every counter; they run from the mount. *--log* and *--archive* say
	where a member is that has moved.

*metrics*
	Prints the status of each volume, or of all that are mounted, in Prometheus's text
	format, with a line of help for each metric. A volume that does not answer is left out, and the exit status is
	then 1. A mount of the past is left out too.

*sync*
	Returns when all earlier changes are durable and archived, including those made
	through *mmap*(2). Fails if the archive cannot take them.

*unmount*
	Unmounts, and returns when the daemon has let go of the members, even if a
	frozen disk keeps its process from ending. Fails if the mount is in
	use, or if the daemon could not close the volume. Also clears away a mount
	whose daemon has died.

*fail*
	Takes the data device out of service. The volume goes on, degraded.
	If the device still works, the whole archive is verified first, which can take long,
	and the command is refused unless the archive can stand in for it. To exchange a
	working device, use *replace* alone.

*replace*
	Makes _new_ the data device, and restores onto it while the volume is in
	use. A missing or empty _new_ becomes an image of the volume's size. It may
	be the failed device itself. A smaller device shrinks the volume, if no page in
	use lies beyond its end. It is refused, unchanged, if it is in use, is
	too small, is another member, lies inside the mount or the archive, or
	without *-f* (*--force*) holds another file system.

	Returns once _new_ is durably recorded. With *--wait* it shows progress and
	returns when the restore is done; interrupting it leaves the restore
	running. A restore that an unmount or a crash cuts short resumes at the next
	mount.

	A working device stays in use, and up to date, until _new_ is whole. *--cancel* takes
	_new_ out of service and returns to the old device, as does a failure of _new_. Leave a
	failed device attached too, as the last resort for pages that the archive has lost.

*replace --role log*
	Makes _new_ a log, in place of the one that has failed, or else of the only one.
	*--add* keeps the only one and mirrors it, and *--old* says which of two working
	ones goes. _new_ may have any size from 8M up, and is erased first. A missing or empty
	_new_ becomes an image of the present log's size, or of *--log-size*. Returns when
	it is a whole log. If changes were refused for lack of a log, they resume.

	Given the data device of a volume that is not mounted and has lost its log, it
	takes the volume back to the end of its archive, and says when that was. The
	next mount restores the data device in place, in the background.

	Without *-f* it is refused if a log is found, even one that is damaged or does
	not answer. It is also refused if the data device holds changes that the archive
	lacks, as when an old backup has taken the archive's place. Copy those out first,
	from a mount with *-o nolog*: that no longer works afterwards.

*replace --role archive*
	Makes the folder _new_ the archive. A sound archive is copied there, with its
	history and marks, and stays in charge until the copy is verified. The command
	returns then. With *-f*, a backup in _new_ is added to if all of it verifies, and
	is overwritten otherwise.

	In place of a lost or damaged one, _new_ is filled from the data device, which
	must be whole. Until that is done the volume has one copy, and an unmount or
	a crash starts the filling over. History and marks stay behind in the old folder.
	If that can still be read, the command first checks every page of the data device
	and takes the bad ones from there, and the folder stays in use until _new_ is whole.

*wait*
	Shows the progress of the restore of a data device or an archive, or of the mend of
	a damaged archive, and returns when that is done. Fails if the work does, or if there
	is none while the data device or the archive is out of service.

*grow*
	Enlarges the volume to _size_, extending an image, or without _size_ to all of
	the data device. A degraded volume needs a _size_.

*scrub*
	Verifies the superblocks of the data device and the log, the device's copy of
	every page in use, and every file of the archive, while the volume is in
	use. A bad page is rebuilt and written back. Damage to the archive is
	reported; see *LOSING THE LOG OR THE ARCHIVE*. The mount must be writable. A
	scrub waits for a
	restore to end, and for ten seconds for a member that does not answer; after
	that it counts what it cannot read as lost. Where *status* notes that a device
	goes through the page cache, a scrub may verify the kernel's copy and not the
	disk's.

	Returns once the scrub has begun; *status* shows its progress and its result.
	If one is under way or paused, that one goes on. With *--wait* it shows
	progress and returns when the scrub is done, or fails if it is paused or
	cancelled; interrupting it leaves the scrub running. It also fails if the data device
	or the archive is out of service, as only one copy was then verified.

	*--rate* limits this scrub to _size_ a second, like 50M, and 0 lifts the
	limit. *--pause* stops it until *--resume*, and *--cancel* gives it up. A
	scrub keeps its place, its rate and its pause through an unmount or a crash,
	except that the check of the archive starts over.

*upgrade --format*
	Turns on all features of this release, which *status* lists. Older releases may then
	refuse the volume. Without this command a volume gains a feature only when it first
	uses it. *upgrade* without *--format* is refused: to run a newly installed program,
	unmount and mount again.

*mark*
	Names the state after all earlier changes. It is kept, whatever the retention
	and the limit, until *--delete*. Without _name_ it lists the marks. A name has
	up to 255 bytes and must not read as a time. There can be 4096 marks. A mark
	takes the space of the pages that have changed since. If the archive is damaged, the
	mark is made and the exit status is 3.

*archive list*
	Shows the archive's runs, the span of its history, and its marks.

*archive verify*
	Reads every file of the archive, and checks all checksums and indexes. It
	writes nothing, and may run beside a mount. It also fails if the archive is no whole
	copy: if its volume has given it up, is still filling it or has archived more than it
	holds, or if it is a backup that was never finished.

*archive compact*
	Folds the history that is older than the retention, which otherwise happens in
	the background when it pays. A retention of up to five seconds is waited out
	first. It can be interrupted. If the archive's disk is short of space, it fails
	while a backup or a mount with *at=* keeps old files from being deleted.

*archive pause*, *archive resume*
	Stop and restart archiving, merging and folding in the background. A pause ends
	by itself when the log is three quarters full, and at an unmount. *sync*, *mark*
	and *backup* archive regardless. Until then, changes are in the log alone.

*archive set*
	Changes the retention or the limit; see *mkfs.fosterfs*(8).

*backup*
	Makes the folder _dest_ a self-contained archive, with the history and the
	marks, and reads it back. The volume may be in use. A repeat copies only the
	changes since, and makes the marks those of the volume. It does not read the
	earlier files again; *archive verify* does. If it is interrupted, _dest_ is the
	previous backup, and a repeat keeps what was copied, unless the volume has folded
	that stretch meanwhile. Old history in _dest_ is folded by the volume's retention.

	The exit status is 0 only if _dest_ holds all that was written before the command
	began. It is 1 if the archive lacks some of that: if it is failing, full or out of
	service, or if the volume has crashed and has not been mounted for writing since. What
	the archive does hold is still copied, and "problems" in the JSON gives the reason. The
	exit status is 3 if the volume has damaged files.

	_dest_ is refused, with nothing written, if it is a mount point of fosterfs, lies in the
	volume, or is a volume's own archive. It is also refused if it holds another volume, is newer than _source_, holds
	changes that the volume has not kept, or has marks that the volume lost with an
	earlier archive. After a lost log was replaced, it is also refused once the volume
	has folded the moment at which _dest_ ends.

*restore*
	Makes a new volume, with its own identity, from an archive or a backup. It
	reads that once and writes each page once, in order. Then it reads _data_ back,
	checks it, and starts the new archive from it, with no history and no marks.
	_options_ are those of *mkfs.fosterfs*(8). The label, the retention, the limit
	and the size of a new image default to the original's. An interrupted restore
	removes what it created.

	*--until* stops at a time or a mark. *--from-log* adds the changes that the
	volume's log has beyond the archive, as after a crash. That log is only read,
	and must not be mounted. Without either option, the new volume may lack changes for
	the reasons given under *backup*. The exit status is then 1 if _source_ is a mount or
	a member, and there is a warning if it is the archive's folder.

*txn*
	Changes many files at once, or not at all. See *fosterfs-transactions*(7).

*inspect super*
	Shows the superblock of the member that is named, or for a mount that of its log.

*inspect log*
	Shows the last checkpoint, and all records that the ring still holds, oldest
	first. *--from* leaves out those before an LSN, *--page* those of other pages, and
	*--limit* all after the first _n_. For a record of type free, bytes is the space
	that it frees.

*inspect page*
	Shows the newest version of a page that the archive and the log hold, whether the
	data device has that version, and every record of the page. The device's copy is
	also "different" if it is yet to be written, or if the page has been freed. The
	roots of the two trees are pages 32 and 33.

*inspect tree*
	Shows each node of the tree of files, or with *--free-space* of the other tree,
	parents first.

*inspect file*
	Shows a file's inode and its extents. _source_ may be the file itself, in a mount.
	Otherwise _path_ starts at the volume's root, and follows no links.

	This and *inspect tree* show a volume that is being written as its archive has it,
	after a *sync*. With *--at* they show the past. No *inspect* command changes a volume.

# TIMES

A _time_ is RFC 3339; a local time like "2026-12-21 14:03:07", "yesterday 14:03" or
"14:03"; a span like "10m ago"; @ and seconds since 1970; or the name of a mark. A
date alone is refused, and so is a local time that a change of the clocks skipped or
repeated: add the time of day, or an offset like +01:00. A time stands for the last
point that the archive has at or before it. There is about one for each second in
which something changed. A backup lacks the points that the volume had already
folded when the backup was made. A time before the history, or in the future, is
refused with the span that there is.

# LOSING THE LOG OR THE ARCHIVE

*Half of a mirrored log*
	Programs notice nothing. A block that is bad on one half is mended from the other.

*The only log*
	Changes are refused, and all that was acknowledged goes into the archive at once.
	Reads go on. A volume does not mount without a log; give it one with
	*fosterfs replace --role log* _data_ _new_. If a crash took the log with it, that
	loses what the archive did not yet hold, about a second.

*A block of the log*
	A mount takes its changes from the archive, and warns. If that does not hold them
	either, the mount is refused.

*The log and the archive*
	The mount option *nolog* serves what the data device holds, read-only.

*The archive*
	If it fails, or does not answer within *io_timeout*, changes stay in the log. When
	that is full they wait for the archive, for ten seconds or *io_timeout* if that is
	less. Then it is given up, and the volume goes on with the data device as its only
	copy. An archive that is merely full is never given up.

*A run of the archive*
	Once a probe, a read, a merge or a scrub has met the damage, a mounted volume mends
	the archive from the data device. It keeps the marks, and the history that is sound.
	Until then the data device is not given up, even if its writes fail. The damage is
	remembered across mounts.

*The data device too*
	A data device that holds the only copy is never given up. If it fails, changes
	are refused, and the volume mounts again once it works.

# LACK OF ROOM

When the archive is full, or the disk under an image is, writes and *fallocate*(2) get
ENOSPC. The volume is degraded, and "short_member" in the JSON names the role. No member
is given up, and the spare is not used. Deleting files and marks always works, and a sparse
data image gives the freed space back to its host. Writes resume by themselves.

Before the archive refuses writes, it drops the oldest history. *status* reports that as a
problem for as long as the shortage lasts, while the state stays as it is.

# DAMAGED FILES

A page is lost only if the data device and the archive have both lost it. Reading
it gives EIO, and the rest of the volume works. *status* lists up to 1,000 files
in which a read or a scrub has met such a page, by their paths from the mount
point. A file leaves the list when it is deleted or mended, or when a scrub finds
it sound.

A lost page of file content is mended by writing all 4 KiB of it at once, or by
cutting it off. Copying a good version over the file does that.

A lost page of the tree takes with it the attributes of some files, the entries
of a directory, or the map of a part of a file. Such a file cannot be mended in
place, but it can be deleted, or replaced by renaming another onto it. A directory
in that state cannot be removed, and no file can be made if the lost page is the
first or the last of the tree. *fsck.fosterfs -y --salvage* gives such pages up,
which ends all that and frees their space.

# STATES

*healthy*
	All members work.

*degraded*
	The data device, the archive or half of a mirrored log is lost or failing, or writes
	are refused because a member lacks room. All data is served.

*restoring*
	A new data device or archive is being filled.

*failed*
	The log or both copies of the data are lost, and changes are refused.

# EXIT STATUS

0 if done, 1 if failed, 2 for a usage error, 3 if the command met damage that it
could not repair, 75 if a transaction met a conflict. *status* exits with 0 whatever the state,
unless it has *--check*, but with 1 if the daemon has died or does not answer.

# EXAMPLES

Replace a dead disk:

```
fosterfs status /home
fosterfs replace --wait /home /dev/sdc
```

Check a volume without slowing it much:

```
fosterfs scrub --wait --rate 20M /home
```

Get a file back:

```
mount.fosterfs -o at="10m ago" /dev/sdb /mnt/then
cp /mnt/then/report.txt /home/
```

Back up, and later start again from the backup alone:

```
fosterfs backup /home /net/home.backup
fosterfs restore /net/home.backup home.img
```

Find where a file lies, and the history of its first page:

```
fosterfs inspect file /home/report.txt
fosterfs inspect page /home 1458
```

# SEE ALSO

*fosterfs*(7), *fosterfs-transactions*(7), *mkfs.fosterfs*(8), *mount.fosterfs*(8), *fsck.fosterfs*(8)
