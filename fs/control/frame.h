// What both ends of the control channel agree on.
#pragma once

#include <sys/ioctl.h>

#include <array>
#include <cstddef>
#include <cstdint>

#include "fs/control/transport.h"

namespace fosterfs {

// Holds the request on the way in, and the reply on the way out.
struct ControlFrame {
  uint32_t size = 0;
  std::array<char, kMaxControlMessage> message{};
};

static_assert(sizeof(ControlFrame) <= _IOC_SIZEMASK);
inline constexpr unsigned kControlIoctl = _IOWR(0xF0, 0x57, ControlFrame);

}  // namespace fosterfs
