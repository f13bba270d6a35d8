#pragma once

#include <string>
#include <string_view>

namespace fosterfs::testing {

// A fresh directory under $TMPDIR, or else /tmp, that is deleted with all that it holds. What is
// still mounted inside it is left alone.
class TempDir {
 public:
  TempDir();
  ~TempDir();
  TempDir(const TempDir&) = delete;
  TempDir& operator=(const TempDir&) = delete;

  const std::string& path() const { return path_; }
  // The path of an entry in the directory.
  std::string path(std::string_view name) const { return path_ + '/' + std::string(name); }

 private:
  std::string path_;
};

}  // namespace fosterfs::testing
