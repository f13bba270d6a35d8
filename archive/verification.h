#pragma once

#include <memory>
#include <string>
#include <vector>

namespace fosterfs::archive {

// How far Archive::verify_step() has come. It holds no file, so it may rest for any time.
struct Verification {
  uint64_t done_bytes = 0;
  uint64_t total_bytes = 0;         // known after the first step
  std::vector<std::string> damage;  // a sentence for each damaged or missing file

  struct Position;
  std::shared_ptr<Position> position;
};

}  // namespace fosterfs::archive
