#include "fs/posix/paths.h"

#include <bit>

#include "src/base/error.h"

namespace fosterfs::posix {
namespace {

constexpr size_t kMaxPathSize = 4096;

std::optional<std::string> find_path(Store& store, InodeId id) {
  std::string path;
  while (id != kRootInode) {
    if (path.size() > kMaxPathSize) return "..." + path;
    const std::optional<Inode> inode = find_inode(store, id);
    if (!inode) return std::nullopt;
    const std::optional<Entry> entry = find_entry(store, inode->parent, inode->cookie);
    if (!entry || entry->inode != id) return std::nullopt;
    path = fmt::format("/{}{}", entry->name, path);
    id = inode->parent;
  }
  return path.empty() ? "/" : path;
}

}  // namespace

// Brent's method finds a loop without remembering the way.
void for_each_ancestor(Store& store, InodeId directory, FunctionRef<bool(InodeId)> visit) {
  InodeId landmark;
  for (uint64_t steps = 1; visit(directory) && directory != kRootInode; ++steps) {
    if (std::has_single_bit(steps)) landmark = directory;
    const std::optional<Inode> inode = find_inode(store, directory);
    if (!inode || !inode->is_directory() || !inode->parent || inode->parent == landmark) {
      fail(kDamaged, "directory inode {} cannot be reached from the root", directory);
    }
    directory = inode->parent;
  }
}

std::string path_of(Store& store, InodeId id) {
  std::string fallback = fmt::format("inode {}", id);
  try {
    return find_path(store, id).value_or(fallback);
  } catch (const Error&) {
    return fallback;
  }
}

}  // namespace fosterfs::posix
