// The simulator's long runs and replays. See docs/testing.md.
#include <fmt/core.h>
#include <malloc.h>
#include <unistd.h>

#include <charconv>
#include <csignal>
#include <optional>
#include <string_view>
#include <vector>

#include "tests/sim/episode.h"
#include "tests/sim/sequences.h"
#include "tests/sim/transactions.h"

namespace fosterfs::sim {
namespace {

constexpr unsigned kHangSeconds = 600;
constexpr std::string_view kUsage =
    "usage: simulate run FAULTS [FIRST_SEED]   episodes, until that many crashes and faults\n"
    "       simulate replay SEED               one episode, with a trace\n"
    "       simulate sequences LENGTH [FIRST]  a power cut at every I/O of every sequence\n"
    "       simulate transactions SEEDS [FIRST]  concurrent transactions against a serial model\n";

std::string how_to_replay;

void print_how_to_replay(int signal) {
  [[maybe_unused]] const ssize_t written =
      write(STDERR_FILENO, how_to_replay.data(), how_to_replay.size());
  _exit(128 + signal);
}

// A crash or a hang also says which case it was.
void begin_case(const std::string& arguments) {
  how_to_replay = fmt::format("FAILED; replay it with: simulate {}\n", arguments);
  alarm(kHangSeconds);
}

void print(const Tally& tally) {
  for (const auto* counts : {&tally.faults, &tally.coverage}) {
    for (const auto& [name, count] : *counts) fmt::print("{:>10} {}\n", count, name);
    fmt::print("\n");
  }
}

void run_histories(uint64_t seeds, uint64_t first) {
  Tally tally;
  for (uint64_t seed = first; seed < first + seeds; ++seed) {
    begin_case(fmt::format("transactions 1 {}", seed));
    run_transactions(seed, tally, seeds == 1);
  }
  print(tally);
}

void run_episodes(uint64_t faults, uint64_t first_seed, bool trace) {
  Tally tally;
  uint64_t seed = first_seed;
  for (; seed == first_seed || tally.fault_count() < faults; ++seed) {
    begin_case(fmt::format("replay {}", seed));
    run_episode(seed, tally, trace);
  }
  print(tally);
  fmt::print("{} crashes and faults passed, with seeds {} to {}\n", tally.fault_count(), first_seed,
             seed - 1);
}

void run_sequences(unsigned length, uint64_t first) {
  uint64_t cuts = 0;
  for (uint64_t number = first; number < sequences_up_to(length); ++number) {
    begin_case(fmt::format("sequences {} {}  # {}", length, number, describe_sequence(number)));
    cuts += cut_everywhere(number);
  }
  fmt::print("{} power cuts passed, in sequences {} to {}\n", cuts, first,
             sequences_up_to(length) - 1);
}

std::optional<uint64_t> number_of(std::string_view text) {
  uint64_t number = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), number);
  return error == std::errc() && end == text.end() ? std::optional(number) : std::nullopt;
}

// Returns false if the arguments make no sense.
bool run(const std::vector<std::string_view>& arguments) {
  if (arguments.size() < 2 || arguments.size() > 3) return false;
  const auto amount = number_of(arguments[1]);
  const auto first = arguments.size() > 2 ? number_of(arguments[2]) : 0;
  if (!amount || !first) return false;
  if (arguments[0] == "run") {
    run_episodes(*amount, *first, false);
  } else if (arguments[0] == "replay") {
    run_episodes(0, *amount, true);
  } else if (arguments[0] == "transactions") {
    run_histories(*amount, *first);
  } else if (arguments[0] == "sequences" && *amount >= 1 && *amount <= kMaxSequenceLength) {
    run_sequences(*amount, *first);
  } else {
    return false;
  }
  return true;
}

}  // namespace
}  // namespace fosterfs::sim

int main(int argc, char** argv) {
  using fosterfs::sim::how_to_replay;
  // Mounts come and go, and their buffers would be mapped and faulted in each time.
  mallopt(M_MMAP_THRESHOLD, 32 << 20);
  mallopt(M_TRIM_THRESHOLD, 512 << 20);
  setvbuf(stdout, nullptr, _IOLBF, 0);
  for (const int fatal : {SIGABRT, SIGSEGV, SIGALRM, SIGINT, SIGTERM}) {
    std::signal(fatal, fosterfs::sim::print_how_to_replay);
  }
  try {
    if (fosterfs::sim::run({argv + 1, argv + argc})) return 0;
    fmt::print(stderr, "{}", fosterfs::sim::kUsage);
    return 2;
  } catch (const std::exception& error) {
    fmt::print(stderr, "{}\n{}", error.what(), how_to_replay);
    return 1;
  }
}
