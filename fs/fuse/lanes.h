// Requests are sorted into lanes by what they may have to wait for. Each lane may use only so many
// threads at once, so whatever stops one lane leaves threads for all the others.
#pragma once

#include <array>
#include <numeric>

#include "fs/posix/waiting.h"
#include "src/base/bytes.h"

namespace fosterfs {

// A request begins in one of those up to kWrite. It may move on to a later one, and never back.
enum class Lane : uint8_t {
  kInstant,  // answered from memory
  kStatus,
  kControl,
  kRead,
  kSync,
  kForget,
  kWrite,  // and every other change
  kAdmission,
  kAdmissionToFree,
  kCleanup,
  kLong,
};

// By lane. kInstant has no limit, and the one thread that it adds is never kept waiting.
inline constexpr std::array<size_t, 11> kLaneThreads{1, 2, 2, 8, 8, 2, 8, 2, 1, 1, 2};
static_assert(kLaneThreads.size() == static_cast<size_t>(Lane::kLong) + 1);
inline constexpr size_t kRequestThreads =
    std::accumulate(kLaneThreads.begin(), kLaneThreads.end(), size_t{0});

// For a request as the kernel sent it.
Lane first_lane(ByteView request) noexcept;
Lane lane_for(posix::SlowWork work);
// Whether the request asks only that all earlier changes be durable.
bool is_plain_sync(ByteView request);

}  // namespace fosterfs
