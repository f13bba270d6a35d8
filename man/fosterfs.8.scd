fosterfs(8)

# NAME

fosterfs - watch and mend a fosterfs volume

# SYNOPSIS

*fosterfs status* [*--json*] [*--log* _path_] [*--archive* _dir_] _mnt_|_member_++
*fosterfs sync* _mnt_++
*fosterfs unmount* _mnt_++
*fosterfs fail* _mnt_++
*fosterfs replace* [*--wait*] [*-f*] [*--role data*] _mnt_ _new_++
*fosterfs scrub* [*--wait*] [*--rate* _size_] [*--resume*] _mnt_++
*fosterfs scrub* *--pause*|*--cancel* _mnt_

# DESCRIPTION

_mnt_ is a mount point or any path under it. _member_ is the data device or the
log. Anyone who can read the volume's top folder may ask for its status. The
other commands are for root and the user who mounted it.

# COMMANDS

*status*
	Shows the state, the members, any problem, and the command that mends it.
	Where that command says /dev/NEW_DEVICE, put a device of your choice. A
	volume that is not mounted is only read. *--json* adds every counter; they
	run from the mount. Bytes of a name that are not UTF-8 appear as \\xNN.

*sync*
	Returns when all earlier changes are durable and archived.

*unmount*
	Unmounts, and returns when the daemon has exited. Fails if the mount is in
	use, or if the daemon could not close the volume. Also clears away a mount
	whose daemon has died.

*fail*
	Takes the data device out of service for good. The volume goes on, degraded.

*replace*
	Makes _new_ the data device, and restores onto it while the volume is in
	use. A missing or empty _new_ becomes an image of the volume's size. It may
	be the failed device itself. It is refused, unchanged, if it is in use, is
	too small, is another member, lies inside the mount or the archive, or
	without *-f* holds another file system.

	Returns once _new_ is durably recorded. With *--wait* it shows progress and
	returns when the restore is done; interrupting it leaves the restore
	running. A restore that an unmount or a crash cuts short resumes at the next
	mount.

*scrub*
	Verifies the superblocks of the data device and the log, the device's copy of
	every page in use, and every file of the archive, while the volume is in
	use. A bad page is rebuilt and written back. Damage to the archive is
	reported and not repaired. The mount must be writable. A scrub waits for a
	restore to end.

	Returns once the scrub has begun; *status* shows its progress and its result.
	If one is under way or paused, that one goes on. With *--wait* it shows
	progress and returns when the scrub is done, or fails if it is paused or
	cancelled; interrupting it leaves the scrub running.

	*--rate* limits this scrub to _size_ a second, like 50M, and 0 lifts the
	limit. *--pause* stops it until *--resume*, and *--cancel* gives it up. A
	scrub keeps its place, its rate and its pause through an unmount or a crash,
	except that the check of the archive starts over.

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
first or the last of the tree. The space that the page described stays in use, and
*fsck.fosterfs*(8) keeps reporting it: to be rid of it, copy the files to a new
volume.

# STATES

*healthy*
	All members work.

*degraded*
	The data device is lost or the archive is failing. All data is served.

*restoring*
	A new data device is being filled.

*failed*
	The log is lost, and changes are refused.

# EXIT STATUS

0 if done, 1 if failed, 2 for a usage error, 3 if a restore or a scrub that was
waited for met damage that it could not repair. *status* exits with 0 whatever the state.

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

# SEE ALSO

*mkfs.fosterfs*(8), *mount.fosterfs*(8), *fsck.fosterfs*(8)
