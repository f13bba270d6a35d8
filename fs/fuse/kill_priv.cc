#include "fs/fuse/kill_priv.h"

#include <linux/fuse.h>
#include <sys/uio.h>
#include <unistd.h>

#include "src/base/error.h"

namespace fosterfs {
namespace {

// What libfuse drops from the request that this thread is handling.
struct Dropped {
  bool init_offers_kill_priv = false;
  bool write_clears_set_id = false;
  bool tmpfile = false;
};
thread_local Dropped dropped;

ssize_t read_request(int fd, void* buffer, size_t capacity, void* /*userdata*/) {
  return ::read(fd, buffer, capacity);
}

void pass_to_libfuse(fuse_session* session, void* request, size_t size) {
  // NOLINTNEXTLINE(bugprone-invalid-enum-default-initialization): no flags
  const fuse_buf buffer{.size = size, .mem = request};
  fuse_session_process_buf(session, &buffer);
}

// As an fsync of the root, since any fsync covers the whole volume.
void pass_syncfs(fuse_session* session, const fuse_in_header& header) {
  struct {
    fuse_in_header header;
    fuse_fsync_in body;
  } request{header, {}};
  request.header.opcode = FUSE_FSYNCDIR;
  request.header.len = sizeof request;
  pass_to_libfuse(session, &request, sizeof request);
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

void process_request(fuse_session* session, MutableBytes request) {
  auto* header = reinterpret_cast<fuse_in_header*>(request.data());
  const void* body = header + 1;
  const uint32_t opcode = header->opcode;
  if (opcode == FUSE_SYNCFS) return pass_syncfs(session, *header);
  if (opcode == FUSE_INIT) {
    dropped.init_offers_kill_priv =
        (static_cast<const fuse_init_in*>(body)->flags & FUSE_HANDLE_KILLPRIV_V2) != 0;
  } else if (opcode == FUSE_WRITE) {
    dropped.write_clears_set_id =
        (static_cast<const fuse_write_in*>(body)->write_flags & FUSE_WRITE_KILL_SUIDGID) != 0;
  } else if (opcode == FUSE_TMPFILE) {
    header->opcode = FUSE_CREATE;  // The two have the same body and the same reply.
    dropped.tmpfile = true;
  }
  pass_to_libfuse(session, header, request.size());
  header->opcode = opcode;
  dropped = {};
}

bool write_clears_set_id() { return dropped.write_clears_set_id; }

bool create_is_tmpfile() { return dropped.tmpfile; }

}  // namespace fosterfs
