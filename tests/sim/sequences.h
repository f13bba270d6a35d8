// Power cuts at every I/O of every short sequence of operations.
#pragma once

#include <cstdint>
#include <string>

namespace fosterfs::sim {

inline constexpr unsigned kMaxSequenceLength = 3;

// Sequences are numbered from zero, shorter ones first.
uint64_t sequences_up_to(unsigned length);
std::string describe_sequence(uint64_t number);

// Runs it once with an fsync after each operation and once with a write-back, each up to the end of
// an unmount, and repeats both with a cut at each I/O that changes something. Returns the number of
// cuts. A broken promise throws std::exception.
uint64_t cut_everywhere(uint64_t number);

}  // namespace fosterfs::sim
