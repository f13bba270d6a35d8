// The kernel's caches go by node id, so each transaction's view has node ids of its own. A view is
// MNT/.txn-RANDOM/view. No listing shows the directory between, which only its owner may pass.
#pragma once

#include <atomic>
#include <chrono>
#include <memory>
#include <string>

#include "fs/fuse/libfuse.h"
#include "fs/txn/transaction.h"
#include "src/io/file_descriptor.h"

namespace fosterfs {

struct View {
  using Instant = std::chrono::steady_clock::time_point;
  static constexpr std::string_view kRootName = "view";

  std::shared_ptr<txn::Transaction> transaction;
  std::string name;  // of the gate, in the volume's root
  Owner owner;
  pid_t process = 0;       // that it ends with, if any
  FileDescriptor watched;  // a pidfd of that process
  std::chrono::seconds idle_limit{};
  Instant began = std::chrono::steady_clock::now();
  std::atomic<Instant> last_used = began;
};

class Views;

// What a node id names, for the length of one request. Throws ESTALE if its view has ended.
class Target {
 public:
  Target(Views& views, fuse_ino_t node);

  FileSystem& files() const { return *files_; }
  InodeId inode() const { return inode_; }
  // Null on the plain mount.
  const std::shared_ptr<View>& view() const { return view_; }
  const txn::Transaction::Use& use() const { return *use_; }
  bool is_plain_root() const { return !view_ && inode_ == kRootInode; }
  // Whether it is the directory above a view, which is no inode.
  bool is_gate() const { return view_ && !inode_; }

 private:
  FileSystem* files_;
  InodeId inode_;
  std::shared_ptr<View> view_;
  std::optional<txn::Transaction::Use> use_;
};

// The open views, and the nodes of them that the kernel knows. The node id of a plain file is its
// inode number. Those of views lie above, and are never used again. Thread-safe.
class Views {
 public:
  explicit Views(FileSystem& plain);
  ~Views();

  void add(const std::shared_ptr<View>& view);
  // Its nodes are stale from then on.
  void remove(const View& view);
  std::shared_ptr<View> find(std::string_view name) const;
  std::vector<std::shared_ptr<View>> all() const;
  bool empty() const;

  // Counts a lookup of a node, beside the one that its file system has counted. No view means the
  // plain mount, and no inode the gate.
  fuse_ino_t count_lookup(const std::shared_ptr<View>& view, const Attributes& attributes);
  // Takes back both. No Target of its view may be held.
  void forget(fuse_ino_t node, uint64_t lookups);
  // Likewise, for a reply that the kernel did not take.
  void undo_lookup(const Target& at, fuse_ino_t node);

  // The node that the kernel has for an inode of the target's view, or zero.
  fuse_ino_t node_of(const Target& at, InodeId inode) const;
  // A second node of a request. Throws EXDEV unless it lies in the target's view.
  InodeId inode_beside(const Target& at, fuse_ino_t node) const;
  // Those that the kernel has for a plain file, in all views.
  std::vector<fuse_ino_t> nodes_of(InodeId inode) const;
  // The view's regular files that the kernel knows.
  std::vector<fuse_ino_t> files_of(const View& view) const;

 private:
  friend class Target;
  struct Tables;

  // Both throw ESTALE for a node of no open view.
  std::pair<std::shared_ptr<View>, InodeId> resolve(fuse_ino_t node) const;
  void drop(fuse_ino_t node, uint64_t lookups);

  FileSystem& plain_;
  const std::unique_ptr<Tables> tables_;
};

}  // namespace fosterfs
