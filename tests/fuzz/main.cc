// The libFuzzer program behind tests/fuzz/run. It runs the target that FUZZ_TARGET names, having
// written that target's seeds into the folder FUZZ_SEEDS, if that is set.
#include <cstdlib>
#include <fstream>

#include "tests/fuzz/target.h"

namespace fosterfs::fuzz {
namespace {

std::vector<Mode> modes;

[[noreturn]] void give_up(const std::string& message) {
  fmt::print(stderr, "{}\n", message);
  std::_Exit(2);
}

void choose_target(std::string_view name) {
  std::string names;
  for (const Target& target : kTargets) {
    if (name == target.name) modes = target.modes();
    names += fmt::format(" {}", target.name);
  }
  if (modes.empty())
    give_up(fmt::format("there is no fuzz target '{}'; choose from{}", name, names));
}

void write_seeds(const char* folder) {
  for (size_t mode = 0; mode < modes.size(); ++mode) {
    size_t number = 0;
    for (const Bytes& seed : modes[mode].seeds()) {
      const std::string path = fmt::format("{}/seed-{}-{}", folder, modes[mode].name, number++);
      std::ofstream file(path, std::ios::binary);
      file << as_text(prefixed(static_cast<uint8_t>(mode), seed)) << std::flush;
      if (!file) give_up("cannot write " + path);
    }
  }
}

}  // namespace

// NOLINTBEGIN(readability-identifier-naming): libFuzzer looks for these names.
extern "C" int LLVMFuzzerInitialize(int* /*argc*/, char*** /*argv*/) {
  const char* const name = std::getenv("FUZZ_TARGET");
  choose_target(name != nullptr ? name : "");
  if (const char* const folder = std::getenv("FUZZ_SEEDS")) write_seeds(folder);
  return 0;
}

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  if (size > 0) succeeds([&] { modes[data[0] % modes.size()].run({data + 1, size - 1}); });
  return 0;
}
// NOLINTEND(readability-identifier-naming)

}  // namespace fosterfs::fuzz
