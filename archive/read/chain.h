#pragma once

#include "archive/read/part.h"

namespace fosterfs::archive {

// The engine logs a fresh image far sooner than this. A longer chain counts as damage, which bounds
// the memory that one page can take.
inline constexpr size_t kMaxChainBlocks = 256;

// Archive::chain(). `path` is the archive's, for errors.
PageChain find_chain(const Runs& runs, PageId page, Lsn until, const std::string& path);

}  // namespace fosterfs::archive
