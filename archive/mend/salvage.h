#pragma once

#include <set>

#include "archive/read/part.h"

namespace fosterfs::archive {

// Records of these pages with LSNs in [from, to) may be lost.
struct Hole {
  PageRange pages;
  Lsn from;
  Lsn to;
};

// What is left of a damaged part, and what is not.
struct Salvage {
  std::shared_ptr<const Remains> remains = std::make_shared<const Remains>();
  std::vector<Hole> holes;  // their first pages and their ends ascend
  // It covers the holes, and every page that a lost tombstone may have freed.
  PageRange touched;
  // The indexes of the sound frames of points before which others are lost. Their count stands for
  // the end.
  std::set<size_t> breaks;
};

// Reads all of the part. No hole reaches `page_limit`, which is above every page ever used. Throws
// ENOTSUP if the part is of a newer format.
Salvage salvage(Storage& storage, const Part& part, PageId page_limit);

}  // namespace fosterfs::archive
