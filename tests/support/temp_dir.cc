#include "tests/support/temp_dir.h"

#include <ftw.h>

#include <cstdio>
#include <cstdlib>
#include <tuple>

#include "src/base/error.h"

namespace fosterfs::testing {

TempDir::TempDir() {
  const char* root = secure_getenv("TMPDIR");
  path_ = fmt::format("{}/fosterfs-test-XXXXXX", root != nullptr && *root != '\0' ? root : "/tmp");
  if (mkdtemp(path_.data()) == nullptr) fail_errno("cannot create {}", path_);
}

TempDir::~TempDir() {
  const auto remove_entry = [](const char* path, const struct stat*, int, FTW*) {
    std::ignore = std::remove(path);
    return 0;
  };
  constexpr int kOpenDirectories = 16;
  nftw(path_.c_str(), remove_entry, kOpenDirectories, FTW_DEPTH | FTW_PHYS | FTW_MOUNT);
}

}  // namespace fosterfs::testing
