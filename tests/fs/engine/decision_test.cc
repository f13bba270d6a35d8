#include "fs/members/decision.h"

#include <gtest/gtest.h>

#include <array>
#include <string>

namespace fosterfs::testing {
namespace {

constexpr size_t kDataHealths = static_cast<size_t>(DataHealth::kAbsent) + 1;
constexpr size_t kArchiveHealths = static_cast<size_t>(ArchiveHealth::kAbsent) + 1;
constexpr size_t kEvents = static_cast<size_t>(MemberEvent::kReplaceArchiveAfterVerify) + 1;

// A line for each health of the data device: whole, copying, erring, partial, absent. In it, a
// letter for each of the archive's: sound, behind, unwritable, damaged, silent, partial, absent.
using Grid = std::array<std::string, kDataHealths>;

Grid grid_of(MemberEvent event) {
  // Keep, give up, back to the former, copy across, verify, halt, refuse.
  constexpr std::string_view kLetters = "KGBCVH-";
  Grid grid;
  for (size_t data = 0; data < kDataHealths; ++data) {
    for (size_t archive = 0; archive < kArchiveHealths; ++archive) {
      const Copies copies{static_cast<DataHealth>(data), static_cast<ArchiveHealth>(archive)};
      grid.at(data) += kLetters.at(static_cast<size_t>(decide(copies, event)));
    }
  }
  return grid;
}

TEST(Decision, AMountNeedsOneCopy) {
  EXPECT_EQ(grid_of(MemberEvent::kMount),
            (Grid{"KKKKKKK", "KKKKKKK", "KKKKKKK", "KKKKK--", "KKKKK--"}));
}

TEST(Decision, AShortageCostsNothing) {
  for (const std::string& line : grid_of(MemberEvent::kShortage)) EXPECT_EQ(line, "KKKKKKK");
}

TEST(Decision, ADeviceThatErrsGoesOnlyIfTheArchiveHoldsEverything) {
  for (const std::string& line : grid_of(MemberEvent::kDataErrs)) EXPECT_EQ(line, "GGKKKHH");
}

TEST(Decision, ADeviceThatIsGoneStaysListedUnlessTheArchiveAnswers) {
  for (const std::string& line : grid_of(MemberEvent::kDataGone)) EXPECT_EQ(line, "GGGGHHH");
}

TEST(Decision, ALostSuccessorReturnsToTheDeviceBeforeIt) {
  EXPECT_EQ(grid_of(MemberEvent::kSuccessorLost),
            (Grid{"BBBBBBB", "BBBBBBB", "BBBBBBB", "GGGG---", "GGGG---"}));
}

TEST(Decision, TheArchiveGoesOnlyBesideADeviceThatWorks) {
  for (const MemberEvent event :
       {MemberEvent::kArchiveLost, MemberEvent::kReplaceArchiveAfterVerify}) {
    EXPECT_EQ(grid_of(event), (Grid{"GGGGGGG", "GGGGGGG", "-------", "-------", "-------"}));
  }
  EXPECT_EQ(grid_of(MemberEvent::kReplaceArchive),
            (Grid{"VVVVGGG", "VVVVGGG", "-------", "-------", "-------"}));
}

TEST(Decision, AWorkingDeviceIsFailedOnlyBesideAVerifiedArchive) {
  EXPECT_EQ(grid_of(MemberEvent::kFailData),
            (Grid{"VVVV---", "VVVV---", "VVVV---", "GGGG---", "GGGGG--"}));
  EXPECT_EQ(grid_of(MemberEvent::kFailDataAfterVerify),
            (Grid{"G------", "G------", "G------", "GGGG---", "GGGGG--"}));
}

TEST(Decision, AWorkingDeviceIsReplacedByCopyingAcross) {
  EXPECT_EQ(grid_of(MemberEvent::kReplaceData),
            (Grid{"CCCC---", "CCCC---", "CCCC---", "GGGG---", "GGGGG--"}));
}

TEST(Decision, EveryEventHasAnAnswerInEveryState) {
  for (size_t event = 0; event < kEvents; ++event) {
    for (const std::string& line : grid_of(static_cast<MemberEvent>(event))) {
      EXPECT_EQ(line.size(), kArchiveHealths);
    }
  }
}

}  // namespace
}  // namespace fosterfs::testing
