// Makes the kernel drop what a commit has outdated. All but the first of these wait for locked
// pages and directories, and so for other requests: never call them on a thread that answers those.
#pragma once

#include <string_view>

#include "fs/fuse/libfuse.h"
#include "fs/posix/lookup_counts.h"
#include "fs/txn/write_set.h"
#include "src/io/clock.h"

namespace fosterfs {

// With its ACLs.
void drop_cached_attributes(fuse_session* session, fuse_ino_t node);
// Its attributes and content. The kernel first hands over pages that were dirtied through mmap.
void drop_cached_file(fuse_session* session, fuse_ino_t node);
void drop_cached_name(fuse_session* session, InodeId directory, std::string_view name);
// `known` tells which files the kernel has been told of.
void drop_cached_changes(fuse_session* session, const txn::WriteSet& writes,
                         const posix::LookupCounts& known, const Clock& clock);

}  // namespace fosterfs
