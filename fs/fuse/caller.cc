#include "fs/fuse/caller.h"

#include <algorithm>
#include <vector>

namespace fosterfs {

bool caller_is_root(fuse_req_t request) { return fuse_req_ctx(request)->uid == 0; }

bool caller_keeps_setgid(fuse_req_t request, gid_t group) {
  if (caller_is_root(request) || fuse_req_ctx(request)->gid == group) return true;
  std::vector<gid_t> groups(std::max(fuse_req_getgroups(request, 0, nullptr), 0));
  const int count = fuse_req_getgroups(request, static_cast<int>(groups.size()), groups.data());
  groups.resize(std::min<size_t>(std::max(count, 0), groups.size()));
  return std::ranges::count(groups, group) != 0;
}

}  // namespace fosterfs
