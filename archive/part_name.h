#pragma once

#include <optional>
#include <string>

#include "src/base/bytes.h"
#include "src/base/ids.h"

namespace fosterfs::archive {

// The name of one file of a run. It says all that the catalog needs, so opening reads no run.
struct PartName {
  uint32_t volume_tag = 0;
  Lsn begin;  // the run's LSNs are in [begin, end)
  Lsn end;
  PageId first;  // the part's pages are in [first, limit)
  PageId limit = PageId::max();
  uint64_t size = 0;

  // None unless `text` is exactly what to_string() gives for some valid name.
  static std::optional<PartName> parse(const std::string& text);
  std::string to_string() const;
  bool operator==(const PartName&) const = default;
};

uint32_t volume_tag(const VolumeId& volume);

}  // namespace fosterfs::archive
