#include "fs/fuse/lanes.h"

#include <fcntl.h>
#include <linux/fuse.h>

#include <cstring>

#include "fs/control/frame.h"
#include "fs/control/protocol.h"
#include "fs/posix/acl.h"
#include "fs/posix/records.h"

namespace fosterfs {
namespace {

// What a short request lacks is zero.
template <typename Part>
Part part_at(ByteView request, size_t offset) {
  Part part{};
  if (request.size() >= offset + sizeof part) std::memcpy(&part, &request[offset], sizeof part);
  return part;
}

template <typename Body>
Body body_of(ByteView request) {
  return part_at<Body>(request, sizeof(fuse_in_header));
}

template <typename Body>
ByteView after_body(ByteView request) {
  return request.subspan(std::min(request.size(), sizeof(fuse_in_header) + sizeof(Body)));
}

// The others are those of views.
bool is_plain(const fuse_in_header& header) { return header.nodeid < posix::kNumberLimit; }

bool asks_for_access_acl(ByteView request) {
  const std::string_view name = as_text(after_body<fuse_getxattr_in>(request));
  return name.substr(0, name.find('\0')) == posix::kAccessAcl;
}

Lane lane_of_ioctl(ByteView request) try {
  if (body_of<fuse_ioctl_in>(request).cmd != kControlIoctl) return Lane::kRead;
  const ByteView frame = after_body<fuse_ioctl_in>(request);
  const std::string_view message =
      as_text(frame).substr(offsetof(ControlFrame, message), part_at<uint32_t>(frame, 0));
  return decode_request(message).command == ControlCommand::kStatus ? Lane::kStatus
                                                                    : Lane::kControl;
} catch (const std::exception&) {
  return Lane::kControl;  // Its handler refuses it.
}

// The handler of such a write also waits for the log.
bool is_synchronous(const fuse_write_in& write) {
  return (write.flags & O_DIRECT) != 0 && (write.flags & O_DSYNC) != 0;
}

}  // namespace

bool is_plain_sync(ByteView request) {
  const auto header = part_at<fuse_in_header>(request, 0);
  return is_plain(header) && (header.opcode == FUSE_FSYNC || header.opcode == FUSE_FSYNCDIR ||
                              header.opcode == FUSE_SYNCFS);
}

Lane first_lane(ByteView request) noexcept {
  const auto header = part_at<fuse_in_header>(request, 0);
  const bool is_root = header.nodeid == FUSE_ROOT_ID;
  switch (header.opcode) {
    case FUSE_INIT:
    case FUSE_OPEN:
    case FUSE_OPENDIR:
    case FUSE_FLUSH:
    case FUSE_RELEASE:
    case FUSE_RELEASEDIR:
      return Lane::kInstant;
    case FUSE_GETATTR:
      return is_root ? Lane::kInstant : Lane::kRead;
    case FUSE_GETXATTR:
      return is_root && asks_for_access_acl(request) ? Lane::kInstant : Lane::kRead;
    case FUSE_STATFS:
      return is_plain(header) ? Lane::kInstant : Lane::kRead;
    case FUSE_IOCTL:
      return is_plain(header) ? lane_of_ioctl(request) : Lane::kRead;
    case FUSE_LOOKUP:
    case FUSE_READLINK:
    case FUSE_READ:
    case FUSE_READDIR:
    case FUSE_READDIRPLUS:
    case FUSE_LISTXATTR:
    case FUSE_LSEEK:
      return Lane::kRead;
    case FUSE_FSYNC:
    case FUSE_FSYNCDIR:
    case FUSE_SYNCFS:
      return is_plain(header) ? Lane::kSync : Lane::kRead;
    case FUSE_FORGET:
    case FUSE_BATCH_FORGET:
      return Lane::kForget;
    case FUSE_WRITE:
      return is_synchronous(body_of<fuse_write_in>(request)) ? Lane::kSync : Lane::kWrite;
    default:
      return Lane::kWrite;
  }
}

Lane lane_for(posix::SlowWork work) {
  constexpr std::array kLanes{Lane::kAdmission, Lane::kAdmissionToFree, Lane::kCleanup,
                              Lane::kLong};
  return kLanes.at(static_cast<size_t>(work));
}

}  // namespace fosterfs
