// The options that several commands share.
#pragma once

#include "tools/cli/parser.h"
#include "tools/commands/mkfs.h"

namespace fosterfs {

// With it, stdout holds one JSON object and nothing else.
void add_json(Command command, bool& json, const char* help = "Print the result as JSON");
void add_moved_members(Command command, std::string& log, std::string& archive);
void add_retention_options(Command command, MkfsArguments& arguments);
// All that describes a new volume, but for its data device.
void add_volume_options(Command command, MkfsArguments& arguments, const char* size_help);

}  // namespace fosterfs
