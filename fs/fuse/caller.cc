#include "fs/fuse/caller.h"

#include <algorithm>
#include <csignal>
#include <fstream>
#include <vector>

#include "src/base/error.h"

namespace fosterfs {

bool caller_is_root(fuse_req_t request) { return fuse_req_ctx(request)->uid == 0; }

bool caller_keeps_setgid(fuse_req_t request, gid_t group) {
  if (caller_is_root(request) || fuse_req_ctx(request)->gid == group) return true;
  std::vector<gid_t> groups(std::max(fuse_req_getgroups(request, 0, nullptr), 0));
  const int count = fuse_req_getgroups(request, static_cast<int>(groups.size()), groups.data());
  groups.resize(std::min<size_t>(std::max(count, 0), groups.size()));
  return std::ranges::count(groups, group) != 0;
}

bool caller_is_dying(uint32_t thread) {
  std::ifstream status(fmt::format("/proc/{}/status", thread));
  if (!status) return kind_of(errno) != ErrorKind::kShortage;
  uint64_t pending = 0;
  uint64_t harmless = 0;
  for (const int signal :
       {SIGCHLD, SIGCONT, SIGSTOP, SIGTSTP, SIGTTIN, SIGTTOU, SIGURG, SIGWINCH}) {
    harmless |= uint64_t{1} << (signal - 1);
  }
  for (std::string line; std::getline(status, line);) {
    const std::string_view name = std::string_view(line).substr(0, line.find(':'));
    const auto mask = [&] { return std::strtoull(line.c_str() + name.size() + 1, nullptr, 16); };
    if (name == "SigPnd" || name == "ShdPnd") pending |= mask();
    if (name == "SigBlk" || name == "SigIgn" || name == "SigCgt") harmless |= mask();
  }
  return (pending & ~harmless) != 0;
}

}  // namespace fosterfs
