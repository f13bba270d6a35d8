#pragma once

#include "fs/scrub/scrubber.h"
#include "tests/fs/posix/fixture.h"

namespace fosterfs::testing {

using Strings = std::vector<std::string>;

class Scrub : public ::testing::Test, public Mounted {
 protected:
  Scrub() { attach(); }

  void attach() {
    scrubber_.emplace(test_volume().volume(), fs(), Runtime{clock(), scheduler(), events()});
  }
  void remount() {
    scrubber_->close();
    scrubber_.reset();
    Mounted::remount({.atime = AtimePolicy::kNever});
    attach();
  }
  void crash() {
    scrubber_.reset();
    Mounted::crash();
    attach();
  }
  void ruin_page(InodeId id, uint64_t page) {
    scrubber_.reset();
    Mounted::lose_page(id, page);
    attach();
  }

  ScrubStatus finish() {
    scheduler().run_for(std::chrono::hours(1));
    EXPECT_EQ(scrubber_->status().state, ScrubState::kFinished) << events().text();
    return scrubber_->status();
  }
  ScrubStatus scrub() {
    scrubber_->start();
    return finish();
  }

  MemoryDevice& device() { return *test_volume().data; }
  void spoil(InodeId id, uint64_t page) {
    const DataRef ref = extent(id, page / posix::Extent::kPages).refs[page % posix::Extent::kPages];
    device().flip_bit(ref.page.value() * kPageSize);
  }

  // Returns the name of the file.
  std::string spoil_archive() {
    MemoryStore& archive = *test_volume().archive;
    const std::string largest = std::ranges::max(
        archive.list(), {}, [&](const std::string& name) { return archive.peek(name).size(); });
    archive.flip_bit(largest, archive.peek(largest).size() / 2);
    return largest;
  }

  // Shows that the device alone holds every page.
  void expect_device_sound() {
    remount();
    const CheckReport report = check();
    EXPECT_EQ(report.problems, Strings{});
    EXPECT_EQ(report.pages_repaired, 0U);
  }

  // Enough files for a tree of two levels.
  void populate(int files = 100) {
    for (int i = 0; i < files; ++i) file(std::to_string(i), pattern(i % 2 == 0 ? 1500 : 9000, i));
  }

  std::optional<Scrubber> scrubber_;
};

}  // namespace fosterfs::testing
