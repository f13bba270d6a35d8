#pragma once

#include <string>
#include <vector>

#include "fs/fuse/session.h"
#include "fs/volume/volume.h"
#include "tools/members/locate.h"

namespace fosterfs {

// The command line of mount.fosterfs.
struct MountArguments {
  std::string member;
  std::string mount_point;
  std::vector<std::string> option_lists;  // one for each -o
  bool foreground = false;
  bool sloppy = false;  // ignore unknown options
  bool fake = false;    // check, but do not mount
  bool verbose = false;
};

// What it means. The paths are absolute.
struct MountPlan {
  MemberRequest members;
  VolumeOptions volume;
  SessionOptions session;
  std::string at;      // a time or a mark; empty for the present
  std::string spare;   // empty for none
  std::string notify;  // likewise
  bool remount = false;
  std::vector<std::string> fixed_at_mount;  // the given options that a remount cannot change
};

// Options are separated by commas, except within double quotes or after a backslash. Of two that
// contradict, the later wins. Throws EINVAL for a bad one.
MountPlan plan_mount(const MountArguments& arguments);

}  // namespace fosterfs
