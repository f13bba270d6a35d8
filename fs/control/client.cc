#include "fs/control/client.h"

#include "fs/control/transport.h"
#include "fs/host/topology.h"

namespace fosterfs {

StatusReport ask_daemon(const std::string& path, const ControlRequest& request) {
  return decode_reply(send_control(path, encode_request(request)));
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
