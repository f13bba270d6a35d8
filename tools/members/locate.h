// Finds a volume's members from the one that the user named. Nothing is locked or written.
//
// The log's member list is the authority. A member is looked for beside the others first, if those
// have moved, then where the list says, and then on all block devices. A copy of a volume never
// gets the original's members.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "src/io/clock.h"
#include "src/member/superblock.h"

namespace fosterfs {

// Where mkfs puts the log and the archive by default: the data image's path, and these.
inline constexpr const char* kLogSuffix = ".log";
inline constexpr const char* kArchiveSuffix = ".archive";

// What the user said. The paths are absolute.
struct MemberRequest {
  std::string member;   // the data device or the log
  std::string log;      // empty to search
  std::string archive;  // likewise
  Duration io_timeout = std::chrono::seconds(30);
  bool without_archive = false;  // give it up
  bool without_data = false;     // likewise
  bool without_log = false;      // read the data device by itself
};

// With absolute paths, from those that the user typed. `log` and `archive` may be empty.
MemberRequest request_members(const std::string& member, const std::string& log,
                              const std::string& archive);

struct FoundLog {
  std::string path;
  Superblock superblock;
  std::optional<Superblock> named;  // that of MemberRequest::member, if it has one
  std::string named_problem;        // why it has none
  std::vector<std::string> mirrors;
};

struct FoundMembers {
  std::string data;  // empty if there is no current data device
  std::string data_problem;
  std::string archive;  // empty if the volume goes without
  std::vector<std::string> warnings;
};

FoundLog locate_log(const MemberRequest& request);

// A data device that is missing, foreign or stale is a problem to note. Such an archive throws.
FoundMembers locate_members(const MemberRequest& request, const FoundLog& log);

// For a data device whose log is lost.
FoundMembers locate_members_without_log(const MemberRequest& request);

// Whether the member at `path` is a copy of one that is still where the log says.
bool is_copy(const std::string& path, Role role, const Superblock& log, Duration io_timeout);

// Whether the log is a copy, so that the paths which it records are those of the original's
// members.
bool is_in_copy(const MemberRequest& request, const FoundLog& log);

// Whether failing to open a data device with this error shows that it is lost. If not, the user
// can still get at it, and giving it up would cost a restore.
bool means_data_is_lost(int error_code);

}  // namespace fosterfs
