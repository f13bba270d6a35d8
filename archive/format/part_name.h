#pragma once

#include <optional>
#include <string>

#include "src/base/bytes.h"
#include "src/base/ids.h"

namespace fosterfs::archive {

enum class PartKind : uint8_t {
  kRun,
  kBase,   // begins at the first LSN, and holds only net changes up to its horizon
  kSpill,  // images on their way into a first base; it means nothing once its writer is gone
};

// The name of one file of a run. It says all that the catalog needs, so opening reads no run.
struct PartName {
  uint32_t volume_tag = 0;
  Lsn begin;  // the run's LSNs are in [begin, end)
  Lsn end;
  PageId first;  // the part's pages are in [first, limit)
  PageId limit = PageId::max();
  uint64_t size = 0;
  PartKind kind = PartKind::kRun;
  uint64_t generation = 0;  // tells bases apart, and spills; zero for a run

  // For a writer, which fills in the tag, the limit and the size.
  static PartName run(Lsn begin, Lsn end) { return {.begin = begin, .end = end}; }
  static PartName base(uint64_t generation, Lsn end, PageId first = {});
  static PartName spill(uint64_t number);

  // None unless `text` is exactly what to_string() gives for some valid name.
  static std::optional<PartName> parse(const std::string& text);
  std::string to_string() const;
  bool operator==(const PartName&) const = default;
};

uint32_t volume_tag(const VolumeId& volume);

// While an empty file of this name exists, no part that ends after `lsn` counts.
std::string unfinished_name(Lsn lsn);
std::optional<Lsn> parse_unfinished(const std::string& text);

}  // namespace fosterfs::archive
