#pragma once

#include <vector>

#include "src/base/ids.h"
#include "src/io/device.h"

namespace fosterfs::restore {

struct PageImage {
  PageId page;
  ByteView bytes;
};

// Joins pages that are neighbours both on the device and in memory into writes of up to 1 MiB.
inline std::vector<WriteOp> coalesce(std::span<const PageImage> pages) {
  std::vector<WriteOp> ops;
  for (const auto& [page, bytes] : pages) {
    const uint64_t offset = page.value() * kPageSize;
    if (!ops.empty()) {
      WriteOp& last = ops.back();
      if (last.from.size() < kMiB && last.offset + last.from.size() == offset &&
          last.from.data() + last.from.size() == bytes.data()) {
        last.from = {last.from.data(), last.from.size() + kPageSize};
        continue;
      }
    }
    ops.push_back({offset, bytes});
  }
  return ops;
}

}  // namespace fosterfs::restore
