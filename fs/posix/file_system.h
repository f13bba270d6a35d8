#pragma once

#include <memory>
#include <string>
#include <vector>

#include "fs/engine/store/store.h"
#include "fs/posix/types.h"
#include "src/io/runtime.h"

namespace fosterfs {

namespace posix {
class Branch;
class DamageList;
class InodeTable;
}  // namespace posix

// Files and directories in a Store. Thread-safe. Each request happens whole or not at all, and a
// failed one throws Error with the errno that POSIX names (or kDamaged, for a malformed record).
// Checking permissions is the caller's job. On a thread that has a RequestContext (waiting.h), a
// request may also throw Postponed or Interrupted.
//
// Each request marked "Counts a lookup" adds one to the lookup count of the inode that it returns.
// An inode lives on after its last name is gone, until forget() brings that count to zero. A
// request for an inode that does not exist throws ESTALE.
class FileSystem {
 public:
  // Return false to stop. That entry then counts as not delivered. They must not call FileSystem.
  using EntryVisitor = FunctionRef<bool(const DirectoryEntry&)>;
  using EntryPlusVisitor = FunctionRef<bool(const DirectoryEntry&, const Attributes&)>;

  // Makes the root directory, with mode 0755, in an empty store, durably.
  static void format(Store& store, Owner owner, Clock& clock);

  // Starts a job that frees what deletes have left to it, those before a crash included. Nothing is
  // ever written to a read-only store. Throws EUCLEAN for a writable one that is half salvaged.
  FileSystem(Store& store, const FileSystemOptions& options, const Runtime& runtime);
  // A transaction's view. It has no job, leaves atimes alone, and needs no close().
  FileSystem(Store& store, posix::Branch& branch, const Runtime& runtime);
  // Without close(), this writes nothing more, as in a crash.
  ~FileSystem();

  // Drops all lookup counts, stops the job and does a bounded amount of its work; the next mount
  // does the rest. Call it before Volume::close. No request may run beside it or follow.
  void close();

  // Counts a lookup, if the name exists. "." and ".." are understood. So that a file whose inode
  // record is lost can be unlinked, its name is found, with Attributes::lost set.
  std::optional<Attributes> lookup(InodeId directory, std::string_view name);
  // Never throws: what it cannot free is left to the job.
  void forget(InodeId inode, uint64_t lookups);

  // root() answers from memory, and never waits. Call load_root() once before.
  void load_root();
  RootSummary root() const;

  Attributes getattr(InodeId inode);
  Attributes setattr(InodeId inode, const AttributeChange& change);

  // Each counts a lookup. For mknod, `mode` holds the type: a regular file, device, FIFO or socket.
  // The umask applies unless the directory has a default ACL, which the new inode then inherits.
  Attributes mknod(InodeId directory, std::string_view name, uint32_t mode, Owner owner,
                   uint64_t device = 0, uint32_t umask = 0);
  Attributes mkdir(InodeId directory, std::string_view name, uint32_t mode, Owner owner,
                   uint32_t umask = 0);
  Attributes symlink(InodeId directory, std::string_view name, std::string_view target,
                     Owner owner);
  // A regular file with no name, which link() may give it.
  Attributes tmpfile(InodeId directory, uint32_t mode, Owner owner, uint32_t umask = 0);
  Attributes link(InodeId inode, InodeId directory, std::string_view name);

  void unlink(InodeId directory, std::string_view name);
  void rmdir(InodeId directory, std::string_view name);
  void rename(InodeId from_directory, std::string_view from_name, InodeId to_directory,
              std::string_view to_name, const RenameOptions& options = {});

  std::string readlink(InodeId inode);

  // Enough for a read of `size` bytes at any offset.
  static constexpr size_t read_buffer_size(size_t size) {
    return round_up(size, kPageSize) + kPageSize;
  }
  // Returns the bytes, fewer only at the end of the file, as a part of `buffer`. That is aligned to
  // kPageSize, and holds every page that the range touches.
  ByteView read(InodeId inode, uint64_t offset, size_t size, MutableBytes buffer);
  // Writes all of `bytes`, at most kMaxWriteSize.
  void write(InodeId inode, uint64_t offset, ByteView bytes, SetIdBits set_id = SetIdBits::kKeep);
  // As write(), at what the caller takes to be the end of the file. If a commit has moved the end
  // since, the bytes go there. Returns where they went.
  uint64_t append(InodeId inode, uint64_t offset, ByteView bytes, SetIdBits set_id);
  // Size and content change at once. Pages are reserved in further batches, so a crash may leave
  // only some of them reserved. An error or an interrupt gives back those past the end of the file.
  void fallocate(InodeId inode, uint64_t offset, uint64_t size, const FallocateOptions& options);
  // As lseek with SEEK_DATA or SEEK_HOLE, ENXIO included.
  uint64_t seek(InodeId inode, uint64_t offset, SeekTarget target);

  // Names start with "user.", "trusted." or "security.": setting another gives EOPNOTSUPP. A change
  // of a file's content or owner removes "security.capability".
  //
  // Linux's two names for ACLs are understood too. The mode and the access ACL follow each other,
  // and with SetIdBits::kClear setting that ACL clears the set-group-ID bit.
  std::optional<Bytes> getxattr(InodeId inode, std::string_view name);
  void setxattr(InodeId inode, std::string_view name, ByteView value,
                XattrMode mode = XattrMode::kCreateOrReplace, SetIdBits set_id = SetIdBits::kKeep);
  void removexattr(InodeId inode, std::string_view name);
  std::vector<std::string> listxattr(InodeId inode);

  // Lists the entries after `cookie`, or from "." and ".." on if it is zero. An entry keeps its
  // cookie for life. A listing leaves out names made since the directory's latest listing began, so
  // it ends even if its reader keeps adding or renaming.
  void readdir(InodeId directory, uint64_t cookie, EntryVisitor visit);
  // Counts a lookup of each delivered entry but "." and "..", whose attributes hold only the inode
  // and the type. So do those of an entry whose inode is unreadable, except that their inode is
  // none, and no lookup is counted.
  void readdir_plus(InodeId directory, uint64_t cookie, EntryPlusVisitor visit);

  // Returns when every earlier request, on any file, is durable.
  void fsync();
  FileSystemUsage statfs();

  // A path from the root, like "/a/b", for each of the first files in which a request or a scrub
  // met something that cannot be rebuilt. Where the way up is lost too, it starts with "inode N".
  // The names are raw bytes.
  std::vector<std::string> damaged_files();
  // For the scrub.
  posix::DamageList& damage();

  // For transactions.
  posix::InodeTable& table();
  void wake_reclaimer();
  // Does one batch of pending frees, or returns false. Call it with no lock held.
  bool free_some();
  // Adds another source of pending frees. Call it before the first request.
  void on_shortage(std::function<bool()> free_some);

 private:
  struct Parts;
  std::unique_ptr<Parts> parts_;
};

}  // namespace fosterfs
