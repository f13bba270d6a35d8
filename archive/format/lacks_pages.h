// The note that the last fill or mend had to leave out pages that are in use.
#pragma once

#include <algorithm>

#include "src/io/file_store.h"

namespace fosterfs::archive {

// An empty file.
inline constexpr const char* kLacksPages = "fosterfs-archive.lacks-pages";

inline bool lacks_pages(FileStore& store) {
  return std::ranges::binary_search(store.list(), kLacksPages);
}

}  // namespace fosterfs::archive
