#include "fs/posix/paths.h"

#include <bit>

#include "src/base/error.h"

namespace fosterfs::posix {
namespace {

constexpr size_t kMaxPathSize = 4096;

Slot slot_of(Store& store, InodeId id, const std::map<InodeId, Slot>& known) {
  if (const auto found = known.find(id); found != known.end()) return found->second;
  const std::optional<Inode> inode = find_inode(store, id);
  return inode ? Slot{inode->parent, inode->cookie} : Slot{};
}

// The inode's name and its directory, if they can be read.
std::optional<std::pair<std::string, InodeId>> step_up(Store& store, InodeId id,
                                                       const std::map<InodeId, Slot>& known) try {
  const Slot slot = slot_of(store, id, known);
  const std::optional<Entry> entry = find_entry(store, slot.directory, slot.cookie);
  if (!entry || entry->inode != id) return std::nullopt;
  return std::pair(entry->name, slot.directory);
} catch (const Error&) {
  return std::nullopt;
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

std::string path_of(Store& store, InodeId id, const std::map<InodeId, Slot>& known) {
  std::string path;
  while (id != kRootInode) {
    if (path.size() > kMaxPathSize) return "..." + path;
    const auto up = step_up(store, id, known);
    if (!up) return fmt::format("inode {}{}", id, path);
    path = fmt::format("/{}{}", up->first, path);
    id = up->second;
  }
  return path.empty() ? "/" : path;
}

std::string path_of(Store& store, InodeId directory, std::string_view name) {
  return fmt::format("{}/{}", directory == kRootInode ? "" : path_of(store, directory), name);
}

}  // namespace fosterfs::posix
