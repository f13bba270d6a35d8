#pragma once

#include "tests/mount/mount_test.h"

namespace fosterfs::testing {

// Every test ends with no transaction open, and with a clean fsck.
class TxnMountTest : public MountTest {
 protected:
  static constexpr int kConflict = 75;

  void SetUp() override {
    format(add_best_disk(256 * kMiB), 16 * kMiB);
    mount();
  }

  void TearDown() override {
    if (HasFailure()) return;
    EXPECT_EQ(fosterfs({"txn", "list", mount_point()}), "");
    unmount();
    fsck();
  }

  // In the volume, with the programs on PATH, the mount point as $M and the scratch folder as $S.
  Command script(const std::string& text) const {
    const std::string path = fmt::format("PATH={}:{}", program(""), std::getenv("PATH"));
    return {"env", "-C",  mount_point(), path, "M=" + mount_point(), "S=" + scratch(""),
            "sh",  "-ec", text};
  }
  std::string shell(const std::string& text) const { return must_run(script(text)); }

  Command in_transaction(const std::string& text) const {
    Command command{program("fosterfs"), "txn", "run", mount_point(), "--"};
    for (std::string& word : script(text)) command.push_back(std::move(word));
    return command;
  }

  // Returns the view's path.
  std::string begin() const {
    std::string view = fosterfs({"txn", "begin", mount_point()});
    view.pop_back();
    return view;
  }
  static Outcome commit(const std::string& view) {
    return run({program("fosterfs"), "txn", "commit", view});
  }

  // Every name with its attributes, and the bytes of every file.
  std::string contents() const {
    return shell(R"(find . -printf '%p %y %m %n %s %T@ %l\n' | sort
                    find . -type f -print0 | sort -z | xargs -0r cksum)");
  }
};

}  // namespace fosterfs::testing
