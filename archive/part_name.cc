#include "archive/part_name.h"

#include <array>
#include <charconv>

#include "src/base/error.h"
#include "src/page/record.h"
#include "wal/block_source.h"

namespace fosterfs::archive {
namespace {

constexpr std::string_view kPrefix = "run";

bool is_cut(PageId page) { return page.value() % kTombstoneSpan == 0 || page == PageId::max(); }

}  // namespace

std::optional<PartName> PartName::parse(const std::string& text) {
  if (!text.starts_with(kPrefix)) return std::nullopt;
  std::array<uint64_t, 6> fields{};
  const char* next = text.data() + kPrefix.size();
  const char* const stop = text.data() + text.size();
  for (uint64_t& field : fields) {
    if (next == stop) return std::nullopt;
    next = std::from_chars(next + 1, stop, field, 16).ptr;
  }
  const PartName name{static_cast<uint32_t>(fields[0]),
                      Lsn(fields[1]),
                      Lsn(fields[2]),
                      PageId(fields[3]),
                      PageId(fields[4]),
                      fields[5]};
  const bool valid = name.begin >= wal::kFirstLsn && name.begin < name.end &&
                     name.first < name.limit && is_cut(name.first) && is_cut(name.limit);
  if (!valid || name.to_string() != text) return std::nullopt;
  return name;
}

std::string PartName::to_string() const {
  return fmt::format("{}-{:08x}-{:016x}-{:016x}-{:016x}-{:016x}-{:x}", kPrefix, volume_tag,
                     begin.value(), end.value(), first.value(), limit.value(), size);
}

uint32_t volume_tag(const VolumeId& volume) { return static_cast<uint32_t>(volume.seed()); }

}  // namespace fosterfs::archive
