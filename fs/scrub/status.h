#pragma once

#include <cstdint>
#include <string>

namespace fosterfs {

enum class ScrubState : uint8_t { kNone, kRunning, kPaused, kCancelled, kFinished };

// The scrub that is under way, or else the last one.
struct ScrubStatus {
  ScrubState state = ScrubState::kNone;
  uint64_t number = 0;   // grows with each scrub that is started
  uint64_t rate = 0;     // its limit, in bytes a second; zero for none
  uint64_t started = 0;  // these two in seconds since 1970
  uint64_t ended = 0;
  uint64_t done_bytes = 0;
  uint64_t total_bytes = 0;  // an estimate, until it has finished
  uint64_t pages_repaired = 0;
  uint64_t pages_lost = 0;      // data pages and tree nodes
  uint64_t archive_damage = 0;  // files that are damaged, missing or unreadable
  std::string problem;          // why it has paused by itself, or the first damage to the archive

  bool under_way() const { return state == ScrubState::kRunning || state == ScrubState::kPaused; }
  bool found_damage() const { return pages_lost > 0 || archive_damage > 0; }
  bool operator==(const ScrubStatus&) const = default;
};

}  // namespace fosterfs
