// The inspections that open the volume.
#include <sstream>

#include "fs/engine/verifier.h"
#include "fs/posix/extent_map.h"
#include "fs/posix/paths.h"
#include "src/base/error.h"
#include "tools/cli/exit_status.h"
#include "tools/inspect/describe.h"
#include "tools/inspect/inspect.h"
#include "tools/inspect/source.h"

namespace fosterfs {
namespace {

posix::Inode require_inode(Store& store, InodeId id) {
  const std::optional<posix::Inode> inode = id ? posix::find_inode(store, id) : std::nullopt;
  if (!inode) fail(ENOENT, "the volume has no inode {}", id);
  return *inode;
}

// Follows no links.
InodeId look_up(Store& store, const std::string& path) {
  InodeId id = kRootInode;
  std::istringstream names(path);
  for (std::string name; std::getline(names, name, '/');) {
    if (name.empty() || name == ".") continue;
    if (name == "..") {
      id = std::max(require_inode(store, id).parent, kRootInode);
      continue;
    }
    const auto entry =
        posix::is_valid_name(name) ? posix::find_entry(store, id, name) : std::nullopt;
    if (!entry) fail(ENOENT, "the volume has no '{}' in {}", name, posix::path_of(store, id));
    id = entry->inode;
  }
  return id;
}

const char* file_type(uint32_t type) {
  switch (type) {
    case S_IFREG:
      return "file";
    case S_IFDIR:
      return "directory";
    case S_IFLNK:
      return "symlink";
    default:
      return "special";
  }
}

// Pages that follow each other both in the file and on the device.
struct Run {
  uint64_t first = 0;
  PageRange pages;
  Lsn newest;
};

void show_extents(Store& store, const posix::Inode& inode, Listing& out) {
  out.table("extents", {{"offset", 13}, {"page", 9}, {"pages", 7}, {"newest_lsn"}});
  Run run;
  const auto end_run = [&] {
    if (run.pages.count == 0) return;
    out.row(
        {run.first * kPageSize, run.pages.first.value(), run.pages.count, value_of(run.newest)});
  };
  const posix::ExtentMap map(store, inode);
  map.for_each(0, posix::kPageLimit, [&](const posix::ExtentMap::Mapping& mapping) {
    if (map.hidden(mapping)) return true;
    if (mapping.page != run.first + run.pages.count || mapping.ref.page != run.pages.end()) {
      end_run();
      run = {mapping.page, {mapping.ref.page, 0}};
    }
    ++run.pages.count;
    run.newest = std::max(run.newest, mapping.ref.lsn);
    return true;
  });
  end_run();
}

}  // namespace

int inspect_tree(const InspectArguments& arguments, Listing& out, EventSink& events) {
  VolumeView volume(Source::find(arguments.source), arguments.at, events);
  const TreeId tree = arguments.free_space ? TreeId::kFreeSpace : TreeId::kFiles;
  const uint64_t limit = arguments.limit.value_or(UINT64_MAX);
  uint64_t nodes = 0;
  uint64_t lost = 0;
  out.field("tree", tree_name(tree));
  out.table("nodes", {{"page", 9},
                      {"level"},
                      {"lsn", 13},
                      {"entries"},
                      {"free_bytes"},
                      {"foster_child"},
                      {"low_fence"}});
  const auto show = [&](const Node& node) {
    if (nodes++ >= limit) return;
    out.row({node.id().value(), uint64_t{node.level()}, node.lsn().value(), uint64_t{node.count()},
             uint64_t{node.free_bytes()}, value_of(node.fences().foster.page),
             describe_key(tree, node.fences().low)});
  };
  Key from;
  do {
    const Verifier::Leaf leaf = volume->verifier().verify_leaf(tree, from, show);
    if (leaf.lost) ++lost;
    from = leaf.end;
  } while (!from.empty() && nodes < limit);
  out.field("lost_nodes", lost);
  return lost == 0 ? kExitDone : kExitDamage;
}

int inspect_file(const InspectArguments& arguments, Listing& out, EventSink& events) {
  const Source source = Source::find(arguments.source);
  const std::string& path = arguments.path.empty() ? source.path_in_volume : arguments.path;
  if (path.empty() && !arguments.inode) {
    fail(EINVAL, "{} is in no mounted volume, so give a PATH in the volume or --inode after it",
         arguments.source);
  }
  VolumeView volume(source, arguments.at, events);
  Store& store = volume->store();
  const posix::Inode inode =
      require_inode(store, arguments.inode ? InodeId(*arguments.inode) : look_up(store, path));
  out.field("path", posix::path_of(store, inode.id));
  out.field("inode", inode.id.value());
  out.field("type", file_type(inode.type()));
  out.field("mode", fmt::format("{:04o}", inode.mode & posix::kPermissionBits));
  out.field("uid", uint64_t{inode.owner.uid});
  out.field("gid", uint64_t{inode.owner.gid});
  out.field("links", uint64_t{inode.links});
  out.field(inode.is_directory() ? "entries" : "size", inode.size);
  out.field("changes", inode.change_count);
  out.field("xattrs", uint64_t{inode.xattrs});
  out.field("inline_bytes", uint64_t{inode.inline_size});
  out.field("pages", inode.pages);
  show_extents(store, inode, out);
  return kExitDone;
}

}  // namespace fosterfs
