fosterfs-transactions(7)

# NAME

fosterfs-transactions - change many files at once, or not at all

# SYNOPSIS

*fosterfs txn run* [*--retry* _n_] _mnt_ *--* _command_...++
*fosterfs txn begin* [*--idle* _duration_] [*--json*] _mnt_++
*fosterfs txn commit*|*abort* _view_++
*fosterfs txn diff* [*--json*] _view_++
*fosterfs txn list* [*--json*] _mnt_

# DESCRIPTION

A transaction works in a *view*: a folder that shows the whole volume, with the
transaction's own changes. Everything that works on the mount works there, with the same
permissions. Anyone who can read the volume's top folder may begin one. Only its owner
and root can enter its view, and no listing shows it. Programs can use
*fosterfs_txn*(3).

*run*
	Runs _command_ in a mount namespace where the view lies over every mount of the
	volume, so absolute paths and the working directory stay inside. It commits if the
	command exits with 0. It aborts otherwise, and on a signal. With *--retry* it runs the
	command again after a conflict, at most _n_ times, even if the command had failed.

	An ordinary user also gets a user namespace. There, other users' files show as
	owned by nobody, and *sudo*(8) does not work. Where no namespace can be made, nothing
	is run; use *begin*.

*begin*
	Prints the path of a new view. Only what is done under that path is in the
	transaction: an absolute symbolic link leads out of it.

*commit*
	Makes all changes visible and durable, or none. It ends the transaction, unless it
	says to make room and try again. It fails if pages of a
	shared mapping could not be written.

*abort*
	Discards the changes. Their space returns in the background.

*diff*
	Lists the paths that a commit would add (A), modify (M) or delete (D), from the
	volume's root. A rename is a D and an A.

*list*
	Lists your open transactions, or for root all.

# GUARANTEES

*Atomic and durable*
	After a crash the volume has all of a transaction or none, and all if the commit had
	succeeded. So have every moment of its history and every backup. Before the commit,
	*fsync*(2) in a view promises nothing.

*Isolated*
	Nobody sees the changes before the commit. Once it returns, no cache of the kernel shows
	what was there before.

*Serializable*
	A transaction commits only if all that it has seen is still so. It then takes effect as if it
	had run alone at that moment. This holds against other transactions and plain requests.

*Never in the way*
	An open transaction holds no lock. During a commit, requests for the files
	that it changes wait, and so do changes to those that it has read. While
	twelve requests wait, all others wait behind them.

[[ *Having*
:[ *It conflicts with*
|  looked at or changed a file
:  any change to its content or attributes, but for a read's atime
|  looked up, made or removed a name
:  a change to that name, even if there was none
|  listed or removed a directory
:  any change to its entries
|  passed through a directory
:  its move or removal, or a change of its owner, mode or extended attributes

So two transactions that make different names in one directory both commit.

# WHAT IS NOT PROMISED

- A view is no snapshot. One that is bound to conflict may see a mix of old and new, and
  its requests may fail with ESTALE. It never commits.
- A directory's times, size and link count are settled at the commit. Looking at them
  makes no conflict.
- While a commit runs, a plain reader may see new file A and then, from the kernel's cache,
  old file B. To read several files as of one moment, read them in a transaction and commit it.
- What a command does outside the volume is not undone, and *--retry* repeats it. That
  includes reading its standard input.
- Descriptors that were opened before *run* stay outside, as with "> file" after the
  command. So does what the command asks a server to do.
- Processes that the command leaves running get ESTALE once it has ended.
- File locks do not reach across views, and rename and link give EXDEV.
- Pages that a plain program has dirtied through *mmap*(2) count as written when the kernel
  hands them over, which may be after the commit, and overwrite it then.
- Before Linux 6.18, call *msync*(2) with MS_SYNC on a shared mapping in a view before the
  commit. Pages that such a kernel is still handing over may otherwise be left out.
- A commit that moves or removes a directory unmounts what is mounted in it. If that is the
  source of a bind mount, other commands under *run* find the bind mount read-only.
- *mount -o remount,ro* does not keep a transaction that is already open from committing.
- Transactions do not nest, and each covers one volume. Reads in a view leave atimes alone.

# LIMITS

[[ *What*
:[ *Limit*
:[ *Past it*
|  open transactions on a volume
:  128
:  begin fails, with EMFILE
|  existing files and names that they depend on, together
:  500,000
:  the request gives EDQUOT, and the commit fails
|  time without a request, after *begin*
:  1 hour, or *--idle* up to 7 days
:  it is aborted
|  new files, and data
:  the free space
:  ENOSPC

Changed data takes new space until the commit, and may exceed the cache and the log. A
transaction of *run* or of the C API has no time limit, and is aborted when its
process ends. An unmount or a crash aborts all.

# EXIT STATUS

0 if done, 1 if failed, 2 for a usage error, and 75 for a conflict, whose path is named. *run*
passes on the status of a command that fails, or 128 plus the number of a signal. If the
daemon dies during a commit the status is 1, and the volume has all or nothing.

# EXAMPLES

Upgrade a site, or leave it as it was:

```
fosterfs txn run /srv -- rsync -a --delete release/ /srv/site
```

Count safely from many shells:

```
fosterfs txn run --retry 100 /srv -- \\
    sh -c 'n=$(cat /srv/count) && echo $((n + 1)) > /srv/count'
```

Look before you commit:

```
view=$(fosterfs txn begin /srv)
tar -C "$view/site" -xf release.tar
fosterfs txn diff "$view"
fosterfs txn commit "$view"
```

# SEE ALSO

*fosterfs*(7), *fosterfs*(8), *fosterfs_txn*(3)
