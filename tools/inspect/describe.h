// Words for what pages and records hold.
#pragma once

#include <string>

#include "src/page/node.h"
#include "src/page/record.h"

namespace fosterfs {

// Of columns in text.
inline constexpr size_t kLsnWidth = 13;
inline constexpr size_t kPageWidth = 9;
inline constexpr size_t kTypeWidth = 10;

const char* type_name(RecordType type);
const char* tree_name(TreeId tree);

// Like "inode 7 name report.txt" or "inode 7 extent 3". Any bytes will do, as a fence may be only
// the start of a key.
std::string describe_key(TreeId tree, KeyView key);

// As text, since a JSON number may lose bits.
std::string describe_checksum(uint64_t checksum);

}  // namespace fosterfs
