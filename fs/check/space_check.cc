#include "fs/check/space_check.h"

#include "src/base/error.h"

namespace fosterfs::check {
namespace {

constexpr std::string_view kLeaked = "allocated but not in use";
constexpr std::string_view kUnallocated = "in use but marked free";

}  // namespace

bool SpaceCheck::exchange(PageId page, bool in_use) {
  std::bitset<kChunkPages>& chunk = in_use_[page.value() / kChunkPages];
  const bool before = chunk[page.value() % kChunkPages];
  chunk[page.value() % kChunkPages] = in_use;
  return before;
}

bool SpaceCheck::use_for_file(PageId page, InodeId inode) {
  if (page.value() >= usage_.total_pages) {
    findings_.problem(inode, fmt::format("page {} is beyond the end of the volume", page));
    return false;
  }
  if (exchange(page, true)) findings_.problem(inode, fmt::format("page {} is used twice", page));
  return true;
}

void SpaceCheck::problem(const std::string& description) {
  findings_.problem(description);
  expect_unused_pages();
}

void SpaceCheck::unreadable(const Error& error) {
  findings_.triage(error);
  problem(error.what());
}

void SpaceCheck::page_in_use(PageId page) {
  ++findings_.report().structure_pages;
  if (page.value() >= usage_.total_pages) {
    findings_.problem(fmt::format("tree page {} is beyond the end of the volume", page));
  } else if (exchange(page, true)) {
    findings_.problem(fmt::format("page {}, a tree node or superblock, is used twice", page));
  }
}

void SpaceCheck::pages_allocated(PageRange range) {
  const uint64_t first = std::min(range.first.value(), usage_.total_pages);
  const uint64_t count = std::min(range.count, usage_.total_pages - first);
  if (count < range.count) findings_.problem("pages beyond the end of the volume are allocated");
  allocated_ += count;
  for (PageId page(first); page < PageId(first + count); page = page + 1) {
    if (!exchange(page, false) && all_uses_known_) extend_run(page, kLeaked);
  }
}

void SpaceCheck::finish() {
  end_run(kLeaked);
  for (const auto& [number, chunk] : in_use_) {
    if (chunk.none()) continue;
    for (uint64_t i = 0; i < kChunkPages; ++i) {
      if (chunk[i]) extend_run(PageId(number * kChunkPages + i), kUnallocated);
    }
  }
  end_run(kUnallocated);

  const uint64_t free_pages = usage_.total_pages - allocated_;
  if (usage_.free_pages != free_pages) {
    findings_.problem(fmt::format("the volume counts {} free pages, but its map has {}",
                                  usage_.free_pages, free_pages));
  }
}

void SpaceCheck::extend_run(PageId page, std::string_view complaint) {
  if (run_.end() != page) {
    end_run(complaint);
    run_.first = page;
  }
  ++run_.count;
}

void SpaceCheck::end_run(std::string_view complaint) {
  const auto& leaked = findings_.options().leaked;
  if (leaked && complaint == kLeaked && run_.count > 0) leaked(run_);
  if (run_.count == 1) {
    findings_.problem(fmt::format("page {} is {}", run_.first, complaint));
  } else if (run_.count > 1) {
    findings_.problem(
        fmt::format("pages {} to {} are {}", run_.first, run_.end().value() - 1, complaint));
  }
  run_ = {};
}

}  // namespace fosterfs::check
