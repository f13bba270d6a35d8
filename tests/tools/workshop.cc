#include "tests/tools/workshop.h"

#include <fmt/core.h>
#include <sys/wait.h>

#include <cstdio>
#include <fstream>

#include "fs/host/paths.h"

namespace fosterfs::testing {

std::string Workshop::path(std::string_view name) const { return absolute_path(dir_.path(name)); }

Transcript Workshop::run(const std::string& script) const {
  const TempDir scripts;
  std::ofstream(scripts.path("script"))
      << "set -e\nPATH='" FOSTERFS_PROGRAM_FOLDER "':$PATH:/sbin:/usr/sbin\n"
      << "export FOSTERFS_DEVICES=\n"
      << "cd '" << dir_.path() << "'\n"
      << script << '\n';
  const std::string command = fmt::format("timeout 60 bash '{}' 2>&1", scripts.path("script"));
  // NOLINTNEXTLINE(bugprone-command-processor): the tests are shell scripts.
  FILE* pipe = ::popen(command.c_str(), "re");
  if (pipe == nullptr) return {-1, "cannot start a shell"};
  Transcript outcome;
  for (int c = std::fgetc(pipe); c != EOF; c = std::fgetc(pipe)) {
    outcome.output += static_cast<char>(c);
  }
  const int status = ::pclose(pipe);
  outcome.status = WIFEXITED(status) ? WEXITSTATUS(status) : -1;
  return outcome;
}

std::string Workshop::must(const std::string& script) const {
  const Transcript outcome = run(script);
  EXPECT_EQ(outcome.status, 0) << script << '\n' << outcome.output;
  return outcome.output;
}

void Workshop::mkfs(const std::string& arguments) const {
  must("mkfs.fosterfs --size 8M --log-size 8M " + arguments);
}

std::string Workshop::snapshot(const std::string& folder) const {
  return must("find " + folder + " -type f -exec cksum {} + -o -print | sort");
}

void Workshop::expect_untouched(const std::string& script, int status,
                                std::string_view cause) const {
  const std::string before = snapshot();
  const Transcript outcome = run(script);
  EXPECT_EQ(outcome.status, status) << script << '\n' << outcome.output;
  EXPECT_TRUE(outcome.says(cause)) << script << '\n' << outcome.output;
  EXPECT_EQ(snapshot(), before) << script;
}

}  // namespace fosterfs::testing
