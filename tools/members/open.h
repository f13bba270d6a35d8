#pragma once

#include "fs/members/members.h"
#include "src/io/runtime.h"
#include "tools/members/locate.h"

namespace fosterfs {

struct OpenOptions {
  bool read_only = false;
  // How long to wait for a program that holds the volume without serving a mount, like a daemon
  // that is finishing.
  Duration patience = std::chrono::seconds(120);
};

// Finds, opens and locks a volume's members, and writes nothing. Throws EBUSY if it is mounted.
Members open_members(const MemberRequest& request, const OpenOptions& options, EventSink& events);

}  // namespace fosterfs
