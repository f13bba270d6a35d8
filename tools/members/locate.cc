#include "tools/members/locate.h"

#include "archive/archive.h"
#include "fs/host/paths.h"
#include "fs/host/signature.h"
#include "fs/host/text.h"
#include "fs/host/topology.h"
#include "fs/members/record.h"
#include "src/base/error.h"
#include "src/io/directory_store.h"
#include "tools/cli/moment.h"
#include "tools/members/identity.h"
#include "tools/members/log_search.h"
#include "tools/members/relocation.h"

namespace fosterfs {
namespace {

struct Found {
  std::string path;
  Superblock superblock;
};

Superblock identify(const std::string& path, Role role, Duration io_timeout) {
  if (role != Role::kArchive) return peek_superblock(path, io_timeout);
  return archive::read_identity(*open_directory_store(path, {.read_only = true}));
}

Superblock require_member(const std::string& path, const Wanted& wanted, Duration io_timeout) {
  Superblock found = identify(path, wanted.role, io_timeout);
  if (found.volume != wanted.volume) {
    fail(EMEDIUMTYPE, "{} is foreign: it belongs to volume {}, not {}", path,
         found.volume.to_string(), wanted.volume.to_string());
  }
  if (found.role != wanted.role) {
    fail(EMEDIUMTYPE, "{} is the volume's {}, not its {}", path, role_name(found.role),
         role_name(wanted.role));
  }
  if (wanted.generation && found.generation != *wanted.generation) {
    fail(ESTALE, "{} is stale: it has generation {}, and the log lists {}", path, found.generation,
         *wanted.generation);
  }
  return found;
}

// The first of `paths` that holds the member. If none does, throws the first reason other than
// that the path is missing. With `anywhere`, a device is also found under a new name.
Found search(const std::vector<std::string>& paths, const Wanted& wanted, bool anywhere,
             Duration io_timeout) {
  std::optional<Error> reason;
  for (const std::string& path : paths) {
    try {
      return {path, require_member(path, wanted, io_timeout)};
    } catch (const Error& error) {
      if (!reason || reason->code() == ENOENT) reason = error;
    }
  }
  if (anywhere && wanted.role != Role::kArchive) {
    if (const auto path = find_renamed_device(wanted, paths, io_timeout)) {
      return {*path, require_member(*path, wanted, io_timeout)};
    }
  }
  throw reason.value_or(Error(ENOENT, "it is not beside the other members"));
}

// The named member says nothing of itself, so only `log=` or the default name can lead on.
FoundLog locate_log_blindly(const MemberRequest& request, const Error& problem) {
  const std::string path = request.log.empty() ? request.member + kLogSuffix : request.log;
  if (request.log.empty() && path_kind(path) == PathKind::kMissing) {
    fail(problem.code(),
         "{}; if this was a data device, name the volume's log or uuid=UUID instead",
         problem.what());
  }
  Superblock superblock = peek_superblock(path, request.io_timeout);
  if (superblock.role != Role::kLog) {
    fail(EMEDIUMTYPE, "{} is a volume's {}, not a log", path, role_name(superblock.role));
  }
  return {.path = path, .superblock = std::move(superblock), .named_problem = problem.what()};
}

// Says what is left, and up to which time.
std::string advise_on_lost_log(const MemberRequest& request) {
  try {
    const std::string path = locate_members_without_log(request).archive;
    if (!path.empty()) {
      const auto store = open_directory_store(path, {.read_only = true});
      const auto end =
          archive::Archive(*store, archive::Access::kReadOnly).point_at(WallTime::max());
      return fmt::format(
          "if it is lost, so are any changes after {}, where the archive ends, and `fosterfs "
          "replace --role log {} NEW` takes the volume back to then",
          end ? format_time(end->time) : "the last moment", shell_quote(request.member));
    }
  } catch (const Error& error) {
    if (error.code() == EEXIST) return error.what();
  }
  return "the archive cannot be used either; if both are lost, -o nolog serves what the data "
         "device holds, read-only";
}

FoundLog locate_log_of_data(const MemberRequest& request, const Superblock& data) {
  std::vector<std::string> paths = {request.log};
  if (request.log.empty()) {
    paths.clear();
    std::vector<std::string> recorded;
    for (const Member& log : data.members) {
      if (log.role != Role::kLog) continue;
      std::ranges::copy(relocated_paths(data, request.member, log), std::back_inserter(paths));
      // One that has failed is the last resort.
      recorded.insert(log.state == MemberState::kFailed ? recorded.end() : recorded.begin(),
                      log.path);
    }
    paths.insert(paths.end(), recorded.begin(), recorded.end());
    paths.push_back(request.member + kLogSuffix);
  }
  try {
    Found log = search(paths, {data.volume, Role::kLog, std::nullopt},
                       /*anywhere=*/request.log.empty(), request.io_timeout);
    return {.path = std::move(log.path), .superblock = std::move(log.superblock), .named = data};
  } catch (const Error& error) {
    fail(error.code(), "cannot use the log of {}: {}{}", request.member, error.what(),
         request.log.empty() ? "; if it has moved, give its path with -o log= or --log; " +
                                   advise_on_lost_log(request)
                             : "");
  }
}

FoundLog locate_first_log(const MemberRequest& request) {
  Superblock named;
  try {
    named = peek_superblock(request.member, request.io_timeout);
  } catch (const Error& error) {
    if (!means_data_is_lost(error.code())) throw;
    return locate_log_blindly(request, error);
  }
  if (named.role != Role::kLog) return locate_log_of_data(request, named);
  if (!request.log.empty() && !same_storage(request.log, request.member)) {
    fail(EINVAL, "{} is itself a log, so {} cannot be the log too", request.member, request.log);
  }
  return {.path = request.member, .superblock = named, .named = named};
}

// Finds the data device and the archive, once the log is known.
class MemberSearch {
 public:
  MemberSearch(const MemberRequest& request, const FoundLog& log)
      : request_(request), log_(log), list_(log.superblock), in_copy_(is_in_copy(request, log)) {}

  FoundMembers run() {
    found_.archive = find_archive();
    if (request_.without_data) {
      found_.data_problem = list_.member(Role::kData).path + " was left out by -o nodata";
    } else if (!take_named_data()) {
      find_data();
    }
    return std::move(found_);
  }

 private:
  bool named_is_data() const { return log_.named && log_.named->role == Role::kData; }

  std::string find(Role role, std::vector<std::string> paths) const {
    const Wanted wanted{list_.volume, role, list_.member(role).generation};
    if (paths.empty()) {
      paths = relocated_paths(list_, log_.path, list_.member(role));
      if (log_.named && named_is_data() && role == Role::kArchive) {
        for (std::string& path :
             relocated_paths(*log_.named, request_.member, log_.named->member(role))) {
          paths.push_back(std::move(path));
        }
      }
      if (!in_copy_) paths.push_back(list_.member(role).path);
    }
    return search(paths, wanted, /*anywhere=*/!in_copy_, request_.io_timeout).path;
  }

  std::string find_archive() const {
    const MemberState state = list_.member(Role::kArchive).state;
    if (request_.without_archive || state == MemberState::kFailed) return "";
    if (!request_.archive.empty()) return find(Role::kArchive, {request_.archive});
    try {
      return find(Role::kArchive, {});
    } catch (const Error& error) {
      if (state == MemberState::kRestoring && means_data_is_lost(error.code())) return "";
      const std::string copy =
          in_copy_ ? fmt::format(", a copy of {}", own_member(list_)->path) : "";
      fail(error.code(),
           "cannot use the archive of {}{}: {}; if it has moved, give its path with -o archive= or "
           "--archive; if it is lost, mount with -o noarchive",
           log_.path, copy, error.what());
    }
  }

  // Returns false if the named member is not the current data device.
  bool take_named_data() {
    if (!log_.named || !named_is_data()) return false;
    const Member& current = list_.member(Role::kData);
    if (log_.named->generation > list_.last_generation) {
      found_.data = request_.member;  // Opening the volume refuses it, and names the choices.
      return true;
    }
    // In a planned replace it is still a member, which the volume opens beside its successor.
    if (has_current_former(list_) && log_.named->generation == list_.former_data->generation) {
      return false;
    }
    if (log_.named->generation != current.generation || current.state == MemberState::kFailed) {
      found_.warnings.push_back(fmt::format(
          "{} is stale: it is no longer this volume's data device, and is left untouched",
          request_.member));
      return false;
    }
    if (request_.log.empty() && !in_copy_ &&
        is_copy(request_.member, Role::kData, list_, request_.io_timeout)) {
      fail(EEXIST, "{} is a copy of the data device {}, without a log of its own; name {} instead",
           request_.member, current.path, current.path);
    }
    found_.data = request_.member;
    return true;
  }

  void find_data() {
    const Member& current = list_.member(Role::kData);
    if (current.state == MemberState::kFailed) {
      found_.data_problem = fmt::format("{} failed earlier", current.path);
      return;
    }
    try {
      found_.data = find(Role::kData, {});
    } catch (const Error& error) {
      if (!means_data_is_lost(error.code())) throw;
      found_.data_problem = error.what();
      return;
    }
    if (!log_.named) found_.warnings.push_back(log_.named_problem);
    if (!log_.named || named_is_data()) {
      found_.warnings.push_back(fmt::format("using {}, the current data device", found_.data));
    }
  }

  const MemberRequest& request_;
  const FoundLog& log_;
  const Superblock& list_;
  const bool in_copy_;  // the log is a copy, so the recorded paths are the original's
  FoundMembers found_;
};

}  // namespace

MemberRequest request_members(const std::string& member, const std::string& log,
                              const std::string& archive) {
  return {.member = resolve_member(member),
          .log = log.empty() ? "" : absolute_path(log),
          .archive = archive.empty() ? "" : absolute_path(archive)};
}

FoundLog locate_log(const MemberRequest& request) {
  FoundLog log = locate_first_log(request);
  find_mirrors(log, request.io_timeout);
  return log;
}

FoundMembers locate_members(const MemberRequest& request, const FoundLog& log) {
  return MemberSearch(request, log).run();
}

FoundMembers locate_members_without_log(const MemberRequest& request) {
  const Superblock data = peek_superblock(request.member, request.io_timeout);
  if (data.role != Role::kData) fail(EMEDIUMTYPE, "{} is not a data device", request.member);
  // Its own list of members stands in for the log's.
  return locate_members(request, {.path = request.member, .superblock = data, .named = data});
}

bool is_copy(const std::string& path, Role role, const Superblock& log, Duration io_timeout) {
  const Member& original = role == Role::kLog ? *own_member(log) : log.member(role);
  if (same_storage(path, original.path)) return false;
  try {
    require_member(original.path, {log.volume, role, original.generation}, io_timeout);
    return true;
  } catch (const Error&) {
    return false;
  }
}

bool is_in_copy(const MemberRequest& request, const FoundLog& log) {
  // A log that the user names for the data device in its usual place has merely moved.
  return !same_storage(request.member, log.superblock.member(Role::kData).path) &&
         is_copy(log.path, Role::kLog, log.superblock, request.io_timeout);
}

bool means_data_is_lost(int error_code) {
  if (kind_of(error_code) == ErrorKind::kShortage) return false;
  switch (error_code) {
    case EACCES:
    case EBUSY:
    case ENOTSUP:
    case EPERM:
    case EROFS:
      return false;
    default:
      return true;
  }
}

}  // namespace fosterfs
