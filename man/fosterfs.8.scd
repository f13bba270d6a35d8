fosterfs(8)

# NAME

fosterfs - watch and mend a fosterfs volume

# SYNOPSIS

*fosterfs status* [*--json*] [*--log* _path_] [*--archive* _dir_] _mnt_|_member_++
*fosterfs sync* _mnt_++
*fosterfs unmount* _mnt_++
*fosterfs fail* _mnt_++
*fosterfs replace* [*--wait*] [*-f*] [*--role data*] _mnt_ _new_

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

0 if done, 1 if failed, 2 for a usage error, 3 if a restore met pages that it
could not rebuild. *status* exits with 0 whatever the state.

# EXAMPLES

Replace a dead disk:

```
fosterfs status /home
fosterfs replace --wait /home /dev/sdc
```

# SEE ALSO

*mkfs.fosterfs*(8), *mount.fosterfs*(8), *fsck.fosterfs*(8)
