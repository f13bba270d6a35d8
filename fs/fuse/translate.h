// Between the terms of FileSystem and those of the kernel.
#pragma once

#include "fs/fuse/libfuse.h"
#include "fs/posix/types.h"
#include "src/base/error.h"

namespace fosterfs {

// Every change passes through the kernel or is told to it, so what it caches never goes stale.
inline constexpr double kCacheSeconds = 365.0 * 24 * 60 * 60;

struct stat to_stat(const Attributes& attributes);
// Attributes of no inode make a negative entry.
fuse_entry_param to_entry(const Attributes& attributes);
struct statvfs to_statvfs(const FileSystemUsage& usage);

// `fields` is a set of FUSE_SET_ATTR_* flags.
AttributeChange to_attribute_change(const struct stat& values, int fields);
// `flags` are those of renameat2. Throws EINVAL for others.
RenameOptions to_rename_options(unsigned flags, Owner caller);
// `mode` is that of fallocate. Throws EOPNOTSUPP for one that moves data.
FallocateOptions to_fallocate_options(int mode);

// The errno that a program gets for an Error's code. A code that tells of a member, not of the
// request, becomes EIO. The result is never ENOSYS, which the kernel remembers as "do not ask
// again".
int to_errno(const Error& error);

}  // namespace fosterfs
