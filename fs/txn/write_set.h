#pragma once

#include <string>

#include "fs/txn/format.h"

namespace fosterfs::txn {

// What a transaction changes of the files that were there before it: all that an install must
// lock, and that a cache must drop.
struct WriteSet {
  struct File {
    // The bytes of content that may differ, or all of a directory's.
    uint64_t first = kMaxFileSize;
    uint64_t end = 0;
    bool resized = false;
    bool unlinked = false;
  };

  struct Name {
    InodeId directory;
    std::string name;
  };

  static WriteSet of(Store& store, TxnId id, const Header& header);

  std::map<InodeId, File> files;
  std::vector<Name> names;
  bool moves_directory = false;
  bool leaves_orphans = false;
  uint64_t record_bytes = 0;  // zero if there is nothing to install
};

}  // namespace fosterfs::txn
