#include "fs/members/decision.h"

#include <array>

#include "src/base/error.h"

namespace fosterfs {
namespace {

// The healths from `best` to `worst`.
template <typename Health>
struct Span {
  Health best;
  Health worst = best;

  constexpr bool has(Health health) const { return health >= best && health <= worst; }
};

struct Row {
  MemberEvent event;
  Span<DataHealth> data;
  Span<ArchiveHealth> archive;
  Action action;
};

using D = DataHealth;
using A = ArchiveHealth;
using E = MemberEvent;

constexpr Span<D> kAnyData{D::kWhole, D::kAbsent};
constexpr Span<D> kDataWorks{D::kWhole, D::kCopying};
constexpr Span<D> kDataHoldsAll{D::kWhole, D::kErring};
constexpr Span<D> kDataLacksPages{D::kPartial, D::kAbsent};
constexpr Span<A> kAnyArchive{A::kSound, A::kAbsent};
constexpr Span<A> kArchiveHoldsAll{A::kSound, A::kBehind};
constexpr Span<A> kArchiveAnswers{A::kSound, A::kHasDamage};
constexpr Span<A> kArchiveInService{A::kSound, A::kSilent};

// The first row that matches decides.
constexpr std::array kTable{
    Row{E::kMount, kDataHoldsAll, kAnyArchive, Action::kKeep},
    Row{E::kMount, kDataLacksPages, kArchiveInService, Action::kKeep},
    Row{E::kMount, kAnyData, kAnyArchive, Action::kRefuse},

    Row{E::kShortage, kAnyData, kAnyArchive, Action::kKeep},

    // A device that errs can still be read, so it stays until the archive is mended or recovers.
    Row{E::kDataErrs, kAnyData, kArchiveHoldsAll, Action::kGiveUp},
    Row{E::kDataErrs, kAnyData, kArchiveInService, Action::kKeep},
    Row{E::kDataErrs, kAnyData, kAnyArchive, Action::kHalt},

    // There is nothing to keep of one that is gone. If it returns, it is read as a last resort.
    Row{E::kDataGone, kAnyData, kArchiveAnswers, Action::kGiveUp},
    Row{E::kDataGone, kAnyData, kAnyArchive, Action::kHalt},

    Row{E::kSuccessorLost, kDataHoldsAll, kAnyArchive, Action::kReturnToFormer},
    Row{E::kSuccessorLost, kAnyData, kArchiveAnswers, Action::kGiveUp},
    Row{E::kSuccessorLost, kAnyData, kAnyArchive, Action::kRefuse},

    Row{E::kArchiveLost, kDataWorks, kAnyArchive, Action::kGiveUp},
    Row{E::kArchiveLost, kAnyData, kAnyArchive, Action::kRefuse},

    // What has been restored is all that is left if a silent archive never answers again.
    Row{E::kFailData, {D::kPartial}, {A::kSilent}, Action::kRefuse},
    Row{E::kFailData, kDataLacksPages, kArchiveInService, Action::kGiveUp},
    Row{E::kFailData, kAnyData, kArchiveAnswers, Action::kVerifyFirst},
    Row{E::kFailData, kAnyData, kAnyArchive, Action::kRefuse},

    Row{E::kFailDataAfterVerify, {D::kPartial}, {A::kSilent}, Action::kRefuse},
    Row{E::kFailDataAfterVerify, kDataLacksPages, kArchiveInService, Action::kGiveUp},
    Row{E::kFailDataAfterVerify, kAnyData, {A::kSound}, Action::kGiveUp},
    Row{E::kFailDataAfterVerify, kAnyData, kAnyArchive, Action::kRefuse},

    Row{E::kReplaceData, kDataHoldsAll, kArchiveAnswers, Action::kCopyAcross},
    Row{E::kReplaceData, {D::kPartial}, {A::kSilent}, Action::kRefuse},
    Row{E::kReplaceData, kDataLacksPages, kArchiveInService, Action::kGiveUp},
    Row{E::kReplaceData, kAnyData, kAnyArchive, Action::kRefuse},

    // Even a damaged archive may hold a page that has gone bad on the data device unnoticed.
    Row{E::kReplaceArchive, kDataWorks, kArchiveAnswers, Action::kVerifyFirst},
    Row{E::kReplaceArchive, kDataWorks, kAnyArchive, Action::kGiveUp},
    Row{E::kReplaceArchive, kAnyData, kAnyArchive, Action::kRefuse},

    Row{E::kReplaceArchiveAfterVerify, kDataWorks, kAnyArchive, Action::kGiveUp},
    Row{E::kReplaceArchiveAfterVerify, kAnyData, kAnyArchive, Action::kRefuse},
};

}  // namespace

Action decide(Copies copies, MemberEvent event) {
  for (const Row& row : kTable) {
    if (row.event == event && row.data.has(copies.data) && row.archive.has(copies.archive)) {
      return row.action;
    }
  }
  invariant_broken("the table has a row for every case", __FILE__, __LINE__);
}

}  // namespace fosterfs
