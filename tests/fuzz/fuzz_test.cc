// Runs each fuzz target on a fixed series of mutations of its seeds, with no libFuzzer.
// --gtest_random_seed chooses another series.
#include <gtest/gtest.h>

#include "tests/fuzz/target.h"
#include "tests/support/memory_member.h"

namespace fosterfs::fuzz {

void PrintTo(const Target& target, std::ostream* out) { *out << target.name; }

namespace {

using testing::Dice;

// Most of a page is zeros that nothing reads, so this prefers the bytes near others.
size_t pick_offset(Dice& dice, const Bytes& input) {
  size_t at = dice.below(input.size());
  for (int tries = 0; tries < 4 && input[at] == 0; ++tries) at = dice.below(input.size());
  return std::min(at + dice.below(8), input.size() - 1);
}

void mutate(Dice& dice, Bytes& input) {
  const size_t at = pick_offset(dice, input);
  const MutableBytes some = MutableBytes(input).subspan(at, std::min<size_t>(8, input.size() - at));
  switch (dice.below(6)) {
    case 0:
      input[at] ^= static_cast<uint8_t>(1U << dice.below(8));
      break;
    case 1:
      input[at] = static_cast<uint8_t>(input[at] + dice.below(5) - 2);
      break;
    case 2:
      std::ranges::fill(some, dice.below(2) == 0 ? 0 : 0xff);
      break;
    case 3:
      copy_bytes(to_bytes(ByteView(input).subspan(dice.below(input.size() - some.size() + 1),
                                                  some.size())),
                 some);
      break;
    case 4:
      input.resize(dice.below(4) == 0 ? at + 1 : input.size());
      break;
    default:
      input[at] = static_cast<uint8_t>(dice.next());
  }
}

class Fuzz : public ::testing::TestWithParam<Target> {};

TEST_P(Fuzz, SeedsAreAcceptedAndTheirMutationsGetAnErrorAtWorst) {
  for (const Mode& mode : GetParam().modes()) {
    const std::vector<Bytes> seeds = mode.seeds();
    ASSERT_FALSE(seeds.empty()) << mode.name;
    for (const Bytes& seed : seeds) ASSERT_NO_THROW(mode.run(seed)) << mode.name;

    const int rounds = mode.mounts ? 200 : 2000;
    Dice dice(static_cast<uint64_t>(GTEST_FLAG_GET(random_seed)));
    int accepted = 0;
    for (int round = 0; round < rounds; ++round) {
      Bytes input = seeds[dice.below(seeds.size())];
      for (uint64_t left = 1 + dice.below(3); left > 0; --left) mutate(dice, input);
      accepted += succeeds([&] { mode.run(input); }) ? 1 : 0;
    }
    EXPECT_LT(accepted, rounds) << mode.name << ": the damage never reached a check";
  }
}

INSTANTIATE_TEST_SUITE_P(Targets, Fuzz, ::testing::ValuesIn(kTargets),
                         ::testing::PrintToStringParamName());

}  // namespace
}  // namespace fosterfs::fuzz
