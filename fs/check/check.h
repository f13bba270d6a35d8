// The check behind fsck.fosterfs.
#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "fs/volume/volume.h"

namespace fosterfs {

struct CheckOptions {
  size_t max_listed = 100;  // of problems, and of damaged files
  bool archive = false;     // also verify every file of the archive
  // Called now and then with the data pages read so far, and the pages in use.
  std::function<void(uint64_t done, uint64_t total)> progress;
  // Likewise, with bytes of the archive.
  std::function<void(uint64_t done, uint64_t total)> archive_progress;
  // Told of the pages that are allocated and certainly not in use.
  std::function<void(PageRange)> leaked;
};

// Paths and names in it are raw bytes, to be escaped for display.
struct CheckReport {
  uint64_t problem_count = 0;  // a damaged file is a problem too
  std::vector<std::string> problems;
  // Files with a page that could be neither read nor rebuilt, as paths from the volume's root.
  std::vector<std::string> damaged_files;
  // The first error that may pass. If there is one, the check is incomplete.
  std::optional<Error> unanswered;

  // Found bad but rebuilt since the volume was opened, which is not a problem.
  uint64_t pages_repaired = 0;
  uint64_t pending_orphans = 0;  // deletes that the next mount will finish; nor are these

  uint64_t inodes = 0;
  uint64_t directories = 0;
  uint64_t data_pages = 0;
  uint64_t structure_pages = 0;  // tree nodes and superblocks

  bool clean() const { return problem_count == 0; }
};

// Reads every page in use, and checks the trees, the files and the free-space map against each
// other. It commits nothing. Damage goes into the report, and a shortage is thrown. Nothing else
// may change the volume meanwhile.
CheckReport check_volume(Volume& volume, const CheckOptions& options = {});

}  // namespace fosterfs
