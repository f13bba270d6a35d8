#include "fs/fuse/kernel_cache.h"

#include <array>
#include <chrono>

namespace fosterfs {
namespace {

constexpr std::chrono::seconds kPatience{5};
constexpr std::chrono::microseconds kPause{100};
constexpr off_t kNoContent = -1;

// Returns false if the kernel has no such inode.
bool drop_range(fuse_session* session, InodeId inode, const txn::WriteSet::File& file) {
  const bool content = file.first < file.end;
  return fuse_lowlevel_notify_inval_inode(
             session, inode.value(), content ? static_cast<off_t>(file.first) : kNoContent,
             content ? static_cast<off_t>(file.end - file.first) : 0) != -ENOENT;
}

}  // namespace

void drop_cached_attributes(fuse_session* session, fuse_ino_t node) {
  fuse_lowlevel_notify_inval_inode(session, node, kNoContent, 0);
}

void drop_cached_file(fuse_session* session, fuse_ino_t node) {
  fuse_lowlevel_notify_inval_inode(session, node, 0, 0);
}

void drop_cached_name(fuse_session* session, InodeId directory, std::string_view name) {
  std::array<char, kMaxNameSize + 1> terminated{};
  const size_t size = name.copy(terminated.data(), kMaxNameSize);
  fuse_lowlevel_notify_inval_entry(session, directory.value(), terminated.data(), size);
}

// A file that the kernel was told of and does not have is on its way, in a reply with the old
// attributes or in a FORGET. Either arrives soon.
void drop_cached_changes(fuse_session* session, const txn::WriteSet& writes,
                         const posix::LookupCounts& known, const Clock& clock) {
  const auto is_known = [&](InodeId id) { return id == kRootInode || known.referenced(id); };
  for (const auto& [inode, file] : writes.files) {
    const auto deadline = clock.monotonic() + kPatience;
    while (is_known(inode) && !drop_range(session, inode, file) && clock.monotonic() < deadline &&
           fuse_session_exited(session) == 0) {
      clock.sleep_for(kPause);
    }
  }
  for (const auto& [directory, name] : writes.names) {
    if (is_known(directory)) drop_cached_name(session, directory, name);
  }
}

}  // namespace fosterfs
