// FUSE_HANDLE_KILLPRIV_V2, which libfuse 3.14 can neither ask for nor report. With it the daemon
// clears set-ID bits, and the kernel stops asking for security.capability before every write.
// The same detour passes on TMPFILE and SYNCFS, which that version does not know.
#pragma once

#include "fs/fuse/libfuse.h"
#include "src/base/bytes.h"

namespace fosterfs {

// Call it on a mounted session, before the first request is read.
void negotiate_kill_priv(fuse_session* session);

// Has libfuse call the handler of a request. The same bytes may be passed again afterwards.
void process_request(fuse_session* session, MutableBytes request);

// Whether the write that this thread is handling must clear the set-ID bits.
bool write_clears_set_id();
// Whether the CREATE that this thread is handling is really a TMPFILE.
bool create_is_tmpfile();

}  // namespace fosterfs
