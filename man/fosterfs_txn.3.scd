fosterfs_txn(3)

# NAME

fosterfs_txn_begin, fosterfs_txn_dirfd, fosterfs_txn_commit, fosterfs_txn_abort, fosterfs_txn_error - transactions on fosterfs

# SYNOPSIS

```
#include <fosterfs.h>

struct fosterfs_txn *fosterfs_txn_begin(const char *directory);
int fosterfs_txn_dirfd(const struct fosterfs_txn *txn);
int fosterfs_txn_commit(struct fosterfs_txn *txn);
int fosterfs_txn_abort(struct fosterfs_txn *txn);
const char *fosterfs_txn_error(void);
```

Compile and link with *$(pkg-config --cflags --libs fosterfs)*.

# DESCRIPTION

*fosterfs_txn_begin*() begins a transaction on the volume that holds _directory_.
*fosterfs-transactions*(7) states the guarantees and the limits. It is aborted if the
process ends.

*fosterfs_txn_dirfd*() gives the root of the volume as the transaction sees it, for
*openat*(2), *renameat*(2) and their kin. Give those relative paths: an absolute path or
symbolic link leads out of the transaction. Do not close the descriptor.

*fosterfs_txn_commit*() makes all changes visible and durable. Those in shared mappings
count (before Linux 6.18, after *msync*(2)), but not those in a buffer of *stdio*(3).
*fosterfs_txn_abort*() discards them. Both
end the transaction and free _txn_, whatever they return. Its files then give ESTALE, and
must still be closed.

*fosterfs_txn_error*() gives the daemon's words on this thread's latest failure, or "".
After a conflict they are its path, from the volume's root. They last until the thread's
next call.

Threads may share a transaction, but only one may end it.

# RETURN VALUE

*fosterfs_txn_begin*() returns NULL on failure, and commit and abort return -1. All set
_errno_.

# ERRORS

*EAGAIN*
	The commit has met a conflict. Begin again. A request in the view that fails with
	*ESTALE* means the same.

*ENOTTY*
	_directory_ is not on fosterfs, or the volume's root is not mounted above it.

*EBUSY*
	_directory_ lies in a transaction.

*EMFILE*, *E2BIG*
	Too many transactions are open, or they depend on too many files.

*EROFS*, *ENOSPC*
	The volume is read-only, or full. Nothing is committed.

*EIO*, *ENOTCONN*, *ECONNABORTED*
	A member or the daemon has failed. The volume has all of the transaction or none.

# EXAMPLES

```
struct fosterfs_txn *txn = fosterfs_txn_begin("/srv");
if (txn == NULL)
    return -1;
int root = fosterfs_txn_dirfd(txn);
if (renameat(root, "site", root, "old") == 0 &&
    renameat(root, "next", root, "site") == 0)
    return fosterfs_txn_commit(txn);
fosterfs_txn_abort(txn);
return -1;
```

A whole program, with retries, is installed as share/doc/fosterfs/examples/transfer.c.

# SEE ALSO

*fosterfs-transactions*(7), *fosterfs*(8)
