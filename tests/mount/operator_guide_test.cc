// Runs the commands in docs/operations.md. Each section gets a volume of its own, then the fault in
// its comment, and must leave the volume healthy and whole.
#include <sstream>

#include "tests/mount/mount_test.h"

namespace fosterfs::testing {
namespace {

constexpr const char* kSetUpTitle = "Making a volume";

constexpr const char* kBefore = R"sh(
set -euxo pipefail
await() { until [[ $(fosterfs status --json /srv/files | jq -r .state) == "$1" ]]; do sleep 0.05; done; }
kill_daemon() {
  kill -KILL "$(fosterfs status --json /srv/files | jq -e .pid)"
  while fosterfs status /srv/files; do sleep 0.05; done
}
zero() { dd if=/dev/zero of="$1" bs=4k seek="$2" count="$3" conv=notrunc; }
spoil() { zero "$1" "$(fosterfs inspect file --json "$1" /report.odt | jq -e '.extents[0].page')" 256; }
spoil_archive() { find "$1" -size +900k | while read -r run; do zero "$run" 100 10; done; }
mkdir -p /dev/disk/by-id/ /srv/{disk2,disk3,nfs,metrics}
truncate -s 64M /dev/disk/by-id/hdd-{1,2}
truncate -s 16M /dev/disk/by-id/ssd-{1,2}
export FOSTERFS_DEVICES=/dev/disk/by-id/
head -c 1M /dev/urandom > /srv/original
)sh";

constexpr const char* kFill = R"sh(
dd if=/srv/original of=/srv/files/report.odt bs=1M
fosterfs sync /srv/files
)sh";

constexpr const char* kAfter = R"sh(
fosterfs status --json /srv/files | jq -e '.state == "healthy" and .problem == null'
cmp /srv/original /srv/files/report.odt
date > /srv/files/writable
fosterfs unmount /srv/files
)sh";

struct Section {
  std::string title;
  std::string script;
};

std::vector<Section> read_guide() {
  constexpr std::string_view kFault = "<!-- fault: ";
  std::vector<Section> sections(1);
  std::istringstream guide(read_file(FOSTERFS_SOURCE "/docs/operations.md"));
  bool in_block = false;
  for (std::string line; std::getline(guide, line);) {
    if (line.starts_with("```")) {
      in_block = line == "```sh";
    } else if (in_block) {
      sections.back().script += line + '\n';
    } else if (line.starts_with(kFault)) {
      sections.back().script +=
          line.substr(kFault.size(), line.rfind("-->") - kFault.size()) + '\n';
    } else if (line.starts_with("## ")) {
      sections.push_back({line.substr(3)});
    }
  }
  std::erase_if(sections, [](const Section& section) { return section.script.empty(); });
  return sections;
}

// Moves the guide's paths below "$top". Throws if it names any other, which is not the test's.
std::string confined(const std::string& script) {
  std::string result;
  for (size_t at = 0; at < script.size(); ++at) {
    const std::string_view rest = std::string_view(script).substr(at);
    if (rest.starts_with('/') &&
        std::string_view(" \n=>'\"").find(result.back()) != std::string::npos) {
      if (rest.starts_with("/srv/") || rest.starts_with("/dev/disk/by-id/")) {
        result += "\"$top\"";
      } else if (!rest.starts_with("/dev/zero ") && !rest.starts_with("/dev/urandom ") &&
                 !rest.starts_with("/report.odt ")) {
        fail(EINVAL, "the guide names {}", rest.substr(0, rest.find_first_of(" \n")));
      }
    }
    result += script[at];
  }
  return result;
}

using Guide = MountTest;

TEST_F(Guide, EveryRunbookLeavesTheVolumeHealthyAndWhole) {
  const std::vector<Section> sections = read_guide();
  ASSERT_GE(sections.size(), 17U);
  ASSERT_EQ(sections.front().title, kSetUpTitle);
  for (size_t i = 1; i < sections.size(); ++i) {
    const std::string script =
        confined(kBefore + sections.front().script + kFill + sections[i].script + kAfter);
    const Outcome outcome = run(
        {"bash", "-c", "PATH=$0:$PATH top=$1" + script, program(""), scratch(std::to_string(i))});
    EXPECT_EQ(outcome.status, 0) << sections[i].title << '\n' << outcome.out << outcome.err;
  }
}

}  // namespace
}  // namespace fosterfs::testing
