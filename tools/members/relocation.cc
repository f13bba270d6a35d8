#include "tools/members/relocation.h"

#include "fs/host/paths.h"
#include "fs/host/topology.h"
#include "tools/members/locate.h"

namespace fosterfs {
namespace {

std::string_view default_suffix(Role role) {
  if (role == Role::kData) return "";
  return role == Role::kLog ? kLogSuffix : kArchiveSuffix;
}

// One member has gone from `was` to `is`; another was at `other`.
struct Move {
  std::string was;
  std::string is;
  std::string other;
};

// a.img, a.img.log and a.img.archive became b.img, b.img.log and b.img.archive.
void add_renamed(const Move& move, Role moved, Role wanted, std::vector<std::string>& paths) {
  const std::string_view suffix = default_suffix(moved);
  if (!move.was.ends_with(suffix) || !move.is.ends_with(suffix)) return;
  const auto sibling = [&](const std::string& path) {
    return path.substr(0, path.size() - suffix.size()).append(default_suffix(wanted));
  };
  if (sibling(move.was) == move.other) paths.push_back(sibling(move.is));
}

// The folder that holds the member has moved, or one above it.
void add_moved(const Move& move, std::vector<std::string>& paths) {
  std::string was = parent_of(move.was);
  std::string is = parent_of(move.is);
  while (was != is) {
    if (const auto rest = path_below(was, move.other)) paths.push_back(join_path(is, *rest));
    if (name_of(was) != name_of(is)) break;
    was = parent_of(was);
    is = parent_of(is);
  }
}

}  // namespace

const Member* own_member(const Superblock& superblock) {
  if (superblock.role != Role::kLog) return &superblock.member(superblock.role);
  const auto own =
      std::ranges::find(superblock.members, superblock.generation, &Member::generation);
  return own == superblock.members.end() ? nullptr : &*own;
}

std::vector<std::string> relocated_paths(const Superblock& superblock, const std::string& found_at,
                                         const Member& wanted) {
  const Member* own = own_member(superblock);
  if (own == nullptr) return {};
  const std::string& was = own->path;
  const std::string& other = wanted.path;
  std::vector<std::string> paths;
  if (same_storage(was, found_at) || !was.starts_with('/')) return paths;

  for (const std::string& is : {found_at, real_path(found_at)}) {
    const Move move{was, is, other};
    add_renamed(move, superblock.role, wanted.role, paths);
    add_moved(move, paths);
  }
  std::erase_if(
      paths, [&](const std::string& path) { return path == other || same_storage(path, other); });
  return paths;
}

}  // namespace fosterfs
