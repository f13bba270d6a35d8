#pragma once

#include <optional>
#include <string>
#include <vector>

#include "src/io/runtime.h"

namespace fosterfs {

struct MkfsArguments {
  std::string data;
  std::vector<std::string> logs;  // empty for the default
  std::string archive;            // likewise
  std::string label;
  std::optional<uint64_t> size;
  std::optional<uint64_t> log_size;
  bool force = false;
};

// Makes a volume with an empty root directory, and prints what it made. Every check comes before
// the first change, and a failure removes what was created.
void make_volume(const MkfsArguments& arguments, EventSink& events);

}  // namespace fosterfs
