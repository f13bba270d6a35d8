/* Moves an amount between two files that each hold a number, atomically.
 *
 *   cc transfer.c $(pkg-config --cflags --libs fosterfs) -o transfer
 *   ./transfer /mnt accounts/from accounts/to 10
 */
#include <errno.h>
#include <fcntl.h>
#include <fosterfs.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static int add(int root, const char* path, long amount) {
  char text[32] = "";
  const int file = openat(root, path, O_RDWR);
  if (file < 0) return -1;
  const int done = pread(file, text, sizeof text - 1, 0) >= 0 && ftruncate(file, 0) == 0 &&
                   dprintf(file, "%ld\n", strtol(text, NULL, 10) + amount) > 0;
  return close(file) == 0 && done ? 0 : -1;
}

static int transfer(const char* mount, const char* from, const char* to, long amount) {
  struct fosterfs_txn* txn = fosterfs_txn_begin(mount);
  if (txn == NULL) return -1;
  const int root = fosterfs_txn_dirfd(txn);
  if (add(root, from, -amount) == 0 && add(root, to, amount) == 0) return fosterfs_txn_commit(txn);
  const int cause = errno;
  fosterfs_txn_abort(txn);
  errno = cause;
  return -1;
}

int main(int argc, char** argv) {
  if (argc != 5) {
    fprintf(stderr, "usage: transfer MNT FROM TO AMOUNT\n");
    return 2;
  }
  while (transfer(argv[1], argv[2], argv[3], strtol(argv[4], NULL, 10)) != 0) {
    /* ESTALE is a conflict that showed before the commit. */
    if (errno == EAGAIN || errno == ESTALE) continue;
    perror("transfer");
    return 1;
  }
  return 0;
}
