// The commands of the `fosterfs` program that watch and mend a volume.
#pragma once

#include <optional>
#include <string>

#include "src/io/runtime.h"
#include "src/member/superblock.h"
#include "tools/cli/exit_status.h"

namespace fosterfs {

enum class AdminCommand : uint8_t {
  kStatus,
  kSync,
  kUnmount,
  kFail,
  kReplace,
  kWait,
  kScrub,
  kGrow,
  kUpgradeFormat,
};
enum class ScrubAction : uint8_t { kStart, kResume, kPause, kCancel };

struct AdminArguments {
  AdminCommand command = AdminCommand::kStatus;
  std::string target;  // MNT, or for status a MEMBER, or empty for all mounted volumes

  bool json = false;  // print the status as JSON, after any other work

  bool check = false;  // status
  std::string log;
  std::string archive;

  std::string replacement;  // replace
  bool force = false;
  Role role = Role::kData;
  bool add = false;
  std::string old_path;
  bool cancel = false;
  bool wait = false;  // replace and scrub

  ScrubAction scrub = ScrubAction::kStart;
  std::optional<uint64_t> rate;

  std::optional<uint64_t> size;  // grow, and replace of a log
};

// Returns the exit status, or throws.
int run_admin(const AdminArguments& arguments, EventSink& events);

}  // namespace fosterfs
