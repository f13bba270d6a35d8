#include "fs/fuse/views.h"

#include <absl/container/flat_hash_map.h>

#include "fs/fuse/txn_frame.h"

namespace fosterfs {
namespace {

bool is_plain(fuse_ino_t node) { return node < posix::kNumberLimit; }

}  // namespace

struct Views::Tables {
  struct Open {
    std::shared_ptr<View> view;
    absl::flat_hash_map<uint64_t, fuse_ino_t> nodes;  // by inode
  };

  struct Node {
    Open* open = nullptr;
    InodeId inode;
    uint64_t lookups = 0;
    bool regular = false;
  };

  Mutex mutex{LockRank::kViews};
  std::map<std::string, Open, std::less<>> views FOSTERFS_GUARDED_BY(mutex);
  absl::flat_hash_map<fuse_ino_t, Node> nodes FOSTERFS_GUARDED_BY(mutex);
  // A file handle from an earlier mount must not name one of these.
  fuse_ino_t next_node FOSTERFS_GUARDED_BY(mutex) = posix::kNumberLimit + random_number() / 4;
};

Target::Target(Views& views, fuse_ino_t node) : files_(&views.plain_) {
  std::tie(view_, inode_) = views.resolve(node);
  if (!view_) return;
  files_ = &use_.emplace(*view_->transaction).files();
  view_->last_used = std::chrono::steady_clock::now();
}

Views::Views(FileSystem& plain) : plain_(plain), tables_(std::make_unique<Tables>()) {}

Views::~Views() = default;

void Views::add(const std::shared_ptr<View>& view) {
  const MutexLock lock(tables_->mutex);
  tables_->views[view->name].view = view;
}

void Views::remove(const View& view) {
  const MutexLock lock(tables_->mutex);
  const auto open = tables_->views.find(view.name);
  if (open == tables_->views.end()) return;
  for (const auto& [inode, node] : open->second.nodes) tables_->nodes.erase(node);
  tables_->views.erase(open);
  if (tables_->views.empty()) tables_->nodes.rehash(0);
}

std::shared_ptr<View> Views::find(std::string_view name) const {
  if (!name.starts_with(kViewPrefix)) return nullptr;
  const MutexLock lock(tables_->mutex);
  const auto open = tables_->views.find(name);
  return open == tables_->views.end() ? nullptr : open->second.view;
}

bool Views::empty() const {
  const MutexLock lock(tables_->mutex);
  return tables_->views.empty();
}

std::vector<std::shared_ptr<View>> Views::all() const {
  const MutexLock lock(tables_->mutex);
  std::vector<std::shared_ptr<View>> views;
  views.reserve(tables_->views.size());
  for (const auto& [name, open] : tables_->views) views.push_back(open.view);
  return views;
}

fuse_ino_t Views::count_lookup(const std::shared_ptr<View>& view, const Attributes& attributes) {
  if (!view) return attributes.inode.value();
  const MutexLock lock(tables_->mutex);
  const auto open = tables_->views.find(view->name);
  if (open == tables_->views.end()) fail(ENOENT, "the transaction has ended");
  fuse_ino_t& id = open->second.nodes[attributes.inode.value()];
  if (id == 0) {
    id = tables_->next_node++;
    tables_->nodes[id] = {&open->second, attributes.inode, 0, S_ISREG(attributes.mode)};
  }
  ++tables_->nodes[id].lookups;
  return id;
}

std::pair<std::shared_ptr<View>, InodeId> Views::resolve(fuse_ino_t node) const {
  if (is_plain(node)) return {nullptr, InodeId(node)};
  const MutexLock lock(tables_->mutex);
  const auto found = tables_->nodes.find(node);
  if (found == tables_->nodes.end()) fail(ESTALE, "the transaction has ended");
  return {found->second.open->view, found->second.inode};
}

void Views::drop(fuse_ino_t node, uint64_t lookups) {
  if (is_plain(node)) return;
  const MutexLock lock(tables_->mutex);
  const auto found = tables_->nodes.find(node);
  if (found == tables_->nodes.end()) return;
  Tables::Node& known = found->second;
  known.lookups -= std::min(known.lookups, lookups);
  if (known.lookups > 0) return;
  known.open->nodes.erase(known.inode.value());
  tables_->nodes.erase(found);
}

void Views::forget(fuse_ino_t node, uint64_t lookups) {
  if (is_plain(node)) return plain_.forget(InodeId(node), lookups);
  {
    // The nodes of an ended view come by the thousand, and an exception for each would be slow.
    const MutexLock lock(tables_->mutex);
    if (!tables_->nodes.contains(node)) return;
  }
  try {
    const auto [view, inode] = resolve(node);
    drop(node, lookups);
    view->transaction->forget(inode, lookups);
  } catch (const Error&) {
    return;  // It has ended meanwhile.
  }
}

void Views::undo_lookup(const Target& at, fuse_ino_t node) {
  const InodeId inode = resolve(node).second;
  drop(node, 1);
  at.files().forget(inode, 1);
}

fuse_ino_t Views::node_of(const Target& at, InodeId inode) const {
  if (!at.view()) return inode.value();
  const MutexLock lock(tables_->mutex);
  const auto& nodes = tables_->views.at(at.view()->name).nodes;
  const auto found = nodes.find(inode.value());
  return found == nodes.end() ? 0 : found->second;
}

InodeId Views::inode_beside(const Target& at, fuse_ino_t node) const {
  const auto [view, inode] = resolve(node);
  if (view != at.view() || !inode) fail(EXDEV, "the files lie in different views");
  return inode;
}

std::vector<fuse_ino_t> Views::nodes_of(InodeId inode) const {
  const MutexLock lock(tables_->mutex);
  std::vector<fuse_ino_t> nodes;
  for (const auto& [name, open] : tables_->views) {
    if (const auto found = open.nodes.find(inode.value()); found != open.nodes.end()) {
      nodes.push_back(found->second);
    }
  }
  return nodes;
}

std::vector<fuse_ino_t> Views::files_of(const View& view) const {
  const MutexLock lock(tables_->mutex);
  std::vector<fuse_ino_t> files;
  const auto open = tables_->views.find(view.name);
  if (open == tables_->views.end()) return files;
  for (const auto& [inode, node] : open->second.nodes) {
    if (tables_->nodes.at(node).regular) files.push_back(node);
  }
  return files;
}

}  // namespace fosterfs
