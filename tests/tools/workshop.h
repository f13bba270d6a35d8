#pragma once

#include <gtest/gtest.h>

#include <string>

#include "tests/support/temp_dir.h"

namespace fosterfs::testing {

struct Transcript {
  int status = 0;
  std::string output;  // stdout and stderr

  bool says(std::string_view part) const { return output.find(part) != std::string::npos; }
};

// A folder in which bash runs the built programs.
class Workshop : public ::testing::Test {
 protected:
  std::string path(std::string_view name) const;

  Transcript run(const std::string& script) const;
  // Fails the test unless the script succeeds. Returns its output.
  std::string must(const std::string& script) const;
  // Makes a small volume.
  void mkfs(const std::string& arguments) const;

  // The name, size and checksum of everything below `folder`.
  std::string snapshot(const std::string& folder = ".") const;
  // Expects the script to exit with `status`, say `cause`, and change nothing in the folder.
  void expect_untouched(const std::string& script, int status, std::string_view cause) const;

 private:
  TempDir dir_;
};

}  // namespace fosterfs::testing
