#include "fs/fuse/kill_priv.h"

#include <linux/fuse.h>
#include <sys/uio.h>
#include <unistd.h>

#include "src/base/error.h"

namespace fosterfs {
namespace {

// What libfuse drops from a request. The thread that reads a request also answers it.
struct Dropped {
  bool init_offers_kill_priv = false;
  bool write_clears_set_id = false;
  bool tmpfile = false;
  bool destroy = false;
};
thread_local Dropped dropped;

ssize_t read_request(int fd, void* buffer, size_t capacity, void* /*userdata*/) {
  ssize_t size = ::read(fd, buffer, capacity);
  dropped = {};
  if (size <= 0) return size;

  auto* header = static_cast<fuse_in_header*>(buffer);
  void* body = header + 1;
  if (header->opcode == FUSE_INIT) {
    dropped.init_offers_kill_priv =
        (static_cast<const fuse_init_in*>(body)->flags & FUSE_HANDLE_KILLPRIV_V2) != 0;
  } else if (header->opcode == FUSE_WRITE) {
    dropped.write_clears_set_id =
        (static_cast<const fuse_write_in*>(body)->write_flags & FUSE_WRITE_KILL_SUIDGID) != 0;
  } else if (header->opcode == FUSE_TMPFILE) {
    header->opcode = FUSE_CREATE;  // The two have the same body and the same reply.
    dropped.tmpfile = true;
  } else if (header->opcode == FUSE_SYNCFS) {
    header->opcode = FUSE_FSYNCDIR;  // Of the root. Any fsync covers the whole volume.
    header->len = sizeof(fuse_in_header) + sizeof(fuse_fsync_in);
    *static_cast<fuse_fsync_in*>(body) = {};
    size = header->len;
  } else if (header->opcode == FUSE_DESTROY) {
    dropped.destroy = true;
  }
  return size;
}

ssize_t write_reply(int fd, iovec* parts, int count, void* /*userdata*/) {
  const bool has_body = count == 2;
  if (dropped.init_offers_kill_priv && has_body) {
    static_cast<fuse_init_out*>(parts[1].iov_base)->flags |= FUSE_HANDLE_KILLPRIV_V2;
  }
  return ::writev(fd, parts, count);
}

}  // namespace

void negotiate_kill_priv(fuse_session* session) {
  const fuse_custom_io io{.writev = write_reply, .read = read_request};
  const int code = -fuse_session_custom_io(session, &io, fuse_session_fd(session));
  if (code != 0) fail(code, "cannot set up the FUSE channel: {}", describe_errno(code));
}

bool write_clears_set_id() { return dropped.write_clears_set_id; }

bool create_is_tmpfile() { return dropped.tmpfile; }

bool request_is_destroy() { return dropped.destroy; }

}  // namespace fosterfs
