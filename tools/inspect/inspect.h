// `fosterfs inspect`. Each command writes to no member, and returns the exit status.
#pragma once

#include <optional>
#include <string>

#include "src/io/runtime.h"
#include "tools/cli/listing.h"

namespace fosterfs {

struct InspectArguments {
  std::string source;  // a mount, a member or an archive
  std::string at;      // a time or a mark; empty for the present
  std::optional<uint64_t> limit;
  std::optional<uint64_t> from;
  std::optional<uint64_t> page;
  bool free_space = false;
  std::string path;
  std::optional<uint64_t> inode;
};

using InspectCommand = int (*)(const InspectArguments& arguments, Listing& out, EventSink& events);

// These read the members as they are, and so work on a volume that does not open.
int inspect_super(const InspectArguments& arguments, Listing& out, EventSink& events);
int inspect_log(const InspectArguments& arguments, Listing& out, EventSink& events);
int inspect_page(const InspectArguments& arguments, Listing& out, EventSink& events);

// These open the volume, so they show it after redo and repair.
int inspect_tree(const InspectArguments& arguments, Listing& out, EventSink& events);
int inspect_file(const InspectArguments& arguments, Listing& out, EventSink& events);

}  // namespace fosterfs
