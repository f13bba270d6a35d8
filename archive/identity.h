// The archive's superblock, which is kept in two files.
#pragma once

#include "src/io/file_store.h"

namespace fosterfs::archive {

// A sentence for each copy that is damaged or missing.
std::vector<std::string> check_identity(FileStore& store);

// Whether the store can read anything at all.
bool store_answers(FileStore& store);

}  // namespace fosterfs::archive
