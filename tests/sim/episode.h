#pragma once

#include <cstdint>
#include <map>
#include <string>

namespace fosterfs::sim {

struct Tally {
  std::map<std::string, uint64_t> faults;    // crashes too, by kind
  std::map<std::string, uint64_t> coverage;  // how often the engine did things worth testing
  uint64_t digest = 0;                       // of all I/O

  uint64_t fault_count() const;
};

// The life of one volume: random requests and background steps, with a crash or fault every few,
// each followed by an audit. The seed decides everything, including which faults this volume is
// prone to. A broken promise throws std::exception. With `trace`, it prints what happens.
void run_episode(uint64_t seed, Tally& tally, bool trace = false);

}  // namespace fosterfs::sim
