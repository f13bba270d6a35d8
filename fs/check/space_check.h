#pragma once

#include <bitset>
#include <map>

#include "fs/check/findings.h"

namespace fosterfs::check {

// Checks that the pages in use are the allocated ones, each used once. It takes a bit for each page
// in the parts of the device that are in use. Files claim their pages before the trees do.
class SpaceCheck : public StructureObserver {
 public:
  SpaceCheck(Findings& findings, const SpaceUsage& usage) : findings_(findings), usage_(usage) {}

  // Returns whether the page lies on the device.
  bool use_for_file(PageId page, InodeId inode);
  // Some records could not be read, so a page that nothing uses is no surprise.
  void expect_unused_pages() { all_uses_known_ = false; }

  void problem(const std::string& description) override;
  void unreadable(const Error& error) override;
  void page_in_use(PageId page) override;
  void pages_allocated(PageRange range) override;

  // Call it once every allocated range has been given.
  void finish();

 private:
  static constexpr uint64_t kChunkPages = 32768;

  // Returns whether the page was in use before.
  bool exchange(PageId page, bool in_use);
  // Reports runs of adjacent pages as one problem each.
  void extend_run(PageId page, std::string_view complaint);
  void end_run(std::string_view complaint);

  Findings& findings_;
  const SpaceUsage usage_;
  std::map<uint64_t, std::bitset<kChunkPages>> in_use_;  // and not yet seen to be allocated
  uint64_t allocated_ = 0;
  bool all_uses_known_ = true;
  PageRange run_;
};

}  // namespace fosterfs::check
