// Asks mounted volumes for their status, so that a mount or a disk that hangs holds up nothing.
#pragma once

#include <span>

#include "fs/control/report.h"
#include "fs/host/mount_table.h"
#include "src/base/error.h"
#include "src/io/deadline.h"

namespace fosterfs {

// How long a survey of all mounts waits for one of them.
inline constexpr Duration kSurveyPatience = std::chrono::seconds(3);

// It has either a report or an error.
struct MountAnswer {
  MountEntry mount;
  std::optional<StatusReport> report;
  std::optional<Error> error;  // says what to do about it
};

// Asks them all at once. A volume that is mounted in several places gives one answer.
std::vector<MountAnswer> ask_mounts(const std::vector<MountEntry>& mounts, Duration patience);

// Reads the span of history from each report's archive, unless the deadline comes first.
void add_histories(std::span<StatusReport* const> reports, const Deadline& deadline);

// The whole status of every mounted volume.
std::vector<MountAnswer> survey_mounts();

}  // namespace fosterfs
