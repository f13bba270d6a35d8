fsck.fosterfs(8)

# NAME

fsck.fosterfs - check a fosterfs volume

# SYNOPSIS

*fsck.fosterfs* [*-n* | *-p* | *-y*] [*-f*] [*--salvage*] [*--json*] [*--log* _path_]
\[*--archive* _dir_] _member_

# DESCRIPTION

Reads every page in use, and checks checksums, fence keys, log sequence numbers,
link counts, reachability and free space. Then it verifies every file of the
archive. The volume must not be mounted; *fosterfs scrub* is for one that is.
_member_ is the data device or the log, as for *mount.fosterfs*(8).

A bad page is rebuilt from the log and the archive, and writing it back is the
only repair without *--salvage*. A bad copy of a superblock counts as such a page. Files with a page
that cannot be rebuilt are named, and so are damaged files of the archive.

No check is needed after a crash. A volume that awaits redo, is being restored,
or is degraded but wholly readable is clean, with a note. Members that do not share
one history are not checked, and the message names the choices; see *SNAPSHOTS AND
COPIES* in *fosterfs*(7).

# OPTIONS

*-n*
	Write nothing. This is the default.

*-p*, *-y*, *-a*
	Write back the pages that had to be rebuilt. Without a data device, nothing
	is written.

*--salvage*
	With *-y*: give up, for good, the pages of the tree that can be neither read
	nor rebuilt, and all below them. First make sure that no better copy of the
	data device or the archive can be had. See SALVAGE.

*-f*
	Accepted for *fsck*(8). Every check is a full one.

*--json*
	Print the findings as JSON, and all other text to standard error.

*--log* _path_, *--archive* _dir_
	Where a member is that has moved.

# SALVAGE

Each change is printed.

- A name whose file is lost is removed.
- A file that has lost a part of its content or its extended attributes, or all
  of its names, is moved to /lost+found, under its inode number and any name that
  it had. The lost part reads as zeros.
- A directory whose owner and mode are lost keeps its entries, and becomes
  private to the user who runs the salvage.
- Space that nothing uses any more is freed.

If a salvage is cut short, the volume mounts only read-only until it is run
again. A volume whose root node or free-space map is lost cannot be salvaged. Lost
pages of file content need no salvage: overwrite or delete their files.

# EXIT STATUS

The sum of:

[[ 0
:[ clean
|  1
:  bad pages were rebuilt and written back, or lost ones given up
|  4
:  problems remain, or bad pages were not written back
|  8
:  the volume could not be checked
|  16
:  usage error

# EXAMPLES

	fsck.fosterfs -y /dev/sdb

# SEE ALSO

*fosterfs*(7), *mkfs.fosterfs*(8), *mount.fosterfs*(8), *fosterfs*(8), *fsck*(8)
