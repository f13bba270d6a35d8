#include "fs/control/client.h"

#include "fs/control/transport.h"
#include "fs/host/topology.h"
#include "src/io/system_clock.h"

namespace fosterfs {
namespace {

constexpr Duration kLongestPause = std::chrono::milliseconds(50);

}  // namespace

StatusReport ask_daemon(const std::string& path, ControlRequest request) {
  const ControlChannel channel(path);
  if (request.command == ControlCommand::kSync || request.command == ControlCommand::kMark) {
    channel.flush_kernel_cache();
  }
  request.accepts_ticket = true;
  std::string reply = channel.send(encode_request(request));
  Duration pause = std::chrono::milliseconds(1);
  while (const std::optional<uint64_t> ticket = decode_ticket(reply)) {
    SystemClock().sleep_for(pause);
    pause = std::min(2 * pause, kLongestPause);
    reply = channel.send(encode_request({.command = ControlCommand::kCollect, .number = *ticket}));
  }
  return decode_reply(reply);
}

StatusReport ask_replace(const MountEntry& mount, const ControlRequest& request) {
  const std::vector<dev_t> devices = devices_under(request.path);
  if (std::count(devices.begin(), devices.end(), mount.device) != 0) {
    refuse_inside_mount(request.path, mount.mount_point);
  }
  return ask_daemon(mount.mount_point, request);
}

void refuse_inside_mount(const std::string& path, const std::string& mount_point) {
  fail(EINVAL, "{} lies inside the volume itself; choose a place outside {}", path, mount_point);
}

}  // namespace fosterfs
