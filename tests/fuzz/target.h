// A fuzz target takes any bytes. It may throw Error. A crash, any other exception, a hang or
// unbounded memory is a finding, and so is a failed FOSTERFS_CHECK of a property in the target.
#pragma once

#include <array>

#include "src/base/encoding.h"

namespace fosterfs::fuzz {

// One way to read an input. The input's first byte chooses among a target's modes.
struct Mode {
  const char* name;
  // Valid inputs, which run() accepts.
  std::vector<Bytes> (*seeds)();
  // Throws Error to reject the input.
  void (*run)(ByteView input);
  bool mounts = false;  // a whole volume or archive, which is slow
};

std::vector<Mode> superblock_modes();
std::vector<Mode> page_modes();
std::vector<Mode> log_modes();
std::vector<Mode> run_modes();
std::vector<Mode> control_modes();
std::vector<Mode> option_modes();

struct Target {
  const char* name;
  std::vector<Mode> (*modes)();
};

inline constexpr std::array kTargets = {
    Target{"superblock", superblock_modes},
    Target{"page", page_modes},
    Target{"log", log_modes},
    Target{"run", run_modes},
    Target{"control", control_modes},
    Target{"option", option_modes},
};

// Returns whether `action` ends without an Error.
template <typename Action>
bool succeeds(const Action& action) {
  try {
    action();
    return true;
  } catch (const Error&) {
    return false;
  }
}

inline Bytes prefixed(uint8_t first, ByteView rest) {
  Bytes bytes;
  Encoder(bytes).u8(first).raw(rest);
  return bytes;
}

}  // namespace fosterfs::fuzz
