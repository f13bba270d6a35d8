/* Transactions on a mounted fosterfs volume. See fosterfs_txn(3). */
#ifndef FOSTERFS_H
#define FOSTERFS_H

#ifdef __cplusplus
extern "C" {
#endif

struct fosterfs_txn; /* NOLINT(readability-identifier-naming) */

/* Begins a transaction on the volume that holds `directory`. It is aborted if the process ends.
 * Returns NULL and sets errno on failure. */
struct fosterfs_txn* fosterfs_txn_begin(const char* directory);

/* The root of the volume as the transaction sees it, for openat(2) and its kin. Do not close it. */
int fosterfs_txn_dirfd(const struct fosterfs_txn* txn);

/* Both end the transaction and free `txn`, whatever they return: 0, or -1 with errno set. A commit
 * that returns 0 is durable. One that fails with EAGAIN has met a conflict, and may be begun anew.
 */
int fosterfs_txn_commit(struct fosterfs_txn* txn);
int fosterfs_txn_abort(struct fosterfs_txn* txn);

/* What the daemon said of this thread's latest failure, or "". After EAGAIN it is the path of the
 * conflict, from the volume's root. It lasts until the thread's next call. */
const char* fosterfs_txn_error(void);

#ifdef __cplusplus
}
#endif

#endif
