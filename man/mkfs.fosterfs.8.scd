mkfs.fosterfs(8)

# NAME

mkfs.fosterfs - make a fosterfs volume

# SYNOPSIS

*mkfs.fosterfs* [*-fq*] [*--json*] [*-L* _label_] [*--size* _size_] [*--log* _path_]
\[*--log-size* _size_] [*--archive* _dir_] [*--retain* _duration_]
\[*--archive-limit* _size_] _data_

# DESCRIPTION

A volume has three members. The _data_ device holds the pages. The log receives
every change first. The archive is a folder that holds the log sorted by page,
and so a second copy of everything. The volume outlives its data device if the
log and the archive are on other disks; *mkfs.fosterfs* warns when members share
one.

_data_ and the log are block devices or image files. Missing images and a
missing archive folder are created, for their owner alone: the data image
sparse, the log allocated in full. No image is created under /dev, where a
missing file is a mistyped device.

An image or folder that exists is closed to other users once it is accepted, where
its file system allows that. So is one given to *fosterfs replace*, *restore* or
*backup*. A block device keeps its mode. So does a folder that has the sticky bit, or
holds anything but an archive. A mount point of fosterfs is refused as an archive, even
with *-f*.

Every check comes before the first change. A member that is in use is refused,
even with *-f*, and so is one file named twice.

# OPTIONS

A _size_ is like 512M, 4g or 1.5GiB. Every unit is a power of 1024.

*-f*, *--force*
	Overwrite members that hold a file system, a partition table or another
	signature, and accept an archive folder that is not empty. Old signatures
	and any old archive are erased. Other files in the folder stay.

*-L*, *--label* _label_
	A name of up to 255 bytes, by which *label=* finds the volume.

*--size* _size_
	The size of the volume, at least 4M. The default is all of _data_, or 4G for
	a new or empty image. A shorter image is extended.

*--log* _path_
	The log. An image that exists is allocated in full. The default is _data_.log,
	unless _data_ is a block device. A second
	*--log* is a mirror, and the log takes the smaller size. Each write goes to both
	at once.

*--log-size* _size_
	The size of the log, at least 8M. The default is all of it, or for a new
	image a sixteenth of the volume, within 64M to 1G.

*--archive* _dir_
	The archive. The default is _data_.archive, unless _data_ is a block device.

*--retain* _duration_
	How long every moment can be gone back to, like 90s, 12h or 30d. The default is
	24h. Older history is folded into the pages that are in use or marked.

*--archive-limit* _size_
	The most that the archive may take, at least 8M, or 0 for no limit, which is the
	default. Near the limit, or on a disk that is nearly full, the oldest history
	goes first, which *fosterfs status* reports, and marks stay. Then writes and
	*fallocate*(2) get ENOSPC, while deletes go on. The
	archive can exceed the limit by what the log holds, by the working space of a
	fold, and by files that an *at=* mount or a backup is reading.

*-q*, *--quiet*
	Print only warnings and errors.

*--json*
	Print the volume's UUID and its members as JSON.

*fosterfs archive set* changes the retention and the limit of a mounted volume.

# EXIT STATUS

0 if the volume was made, 1 if not, 2 for a usage error.

# EXAMPLES

A volume in the current folder:

	mkfs.fosterfs --size 10G vol.img

A member on each of three disks:

	mkfs.fosterfs --log /dev/nvme0n1p3 --archive /srv/archive /dev/sdb

# SEE ALSO

*fosterfs*(7), *mount.fosterfs*(8), *fsck.fosterfs*(8), *fosterfs*(8)
