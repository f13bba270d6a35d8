#include "archive/format/part_name.h"

#include <array>
#include <charconv>

#include "src/base/error.h"
#include "src/page/record.h"
#include "wal/block_source.h"

namespace fosterfs::archive {
namespace {

constexpr std::array<std::string_view, 3> kPrefixes{"run", "base", "seed"};  // by PartKind
constexpr std::string_view kUnfinished = "unfinished-";
constexpr uint64_t kMaxGeneration = uint64_t{1} << 62U;

bool is_part_boundary(PageId page) {
  return page.value() % kTombstoneSpan == 0 || page == PageId::max();
}

}  // namespace

PartName PartName::base(uint64_t generation, Lsn end, PageId first) {
  return {.begin = wal::kFirstLsn,
          .end = end,
          .first = first,
          .kind = PartKind::kBase,
          .generation = generation};
}

PartName PartName::spill(uint64_t number) {
  return {
      .begin = wal::kFirstLsn, .end = Lsn::max(), .kind = PartKind::kSpill, .generation = number};
}

std::optional<PartName> PartName::parse(const std::string& text) {
  const auto* const prefix = std::ranges::find_if(
      kPrefixes, [&](std::string_view each) { return text.starts_with(each); });
  if (prefix == kPrefixes.end()) return std::nullopt;
  const auto kind = static_cast<PartKind>(prefix - kPrefixes.begin());
  const bool is_run = kind == PartKind::kRun;
  std::array<uint64_t, 6> fields{};
  const char* next = text.data() + prefix->size();
  const char* const stop = text.data() + text.size();
  for (uint64_t& field : fields) {
    if (next == stop) return std::nullopt;
    next = std::from_chars(next + 1, stop, field, 16).ptr;
  }
  const PartName name{static_cast<uint32_t>(fields[0]),
                      is_run ? Lsn(fields[1]) : wal::kFirstLsn,
                      Lsn(fields[2]),
                      PageId(fields[3]),
                      PageId(fields[4]),
                      fields[5],
                      kind,
                      is_run ? 0 : fields[1]};
  const bool valid = name.begin >= wal::kFirstLsn && name.begin < name.end &&
                     name.first < name.limit && is_part_boundary(name.first) &&
                     is_part_boundary(name.limit) &&
                     (is_run || (name.generation > 0 && name.generation < kMaxGeneration));
  if (!valid || name.to_string() != text) return std::nullopt;
  return name;
}

std::string PartName::to_string() const {
  return fmt::format("{}-{:08x}-{:016x}-{:016x}-{:016x}-{:016x}-{:x}",
                     kPrefixes.at(static_cast<size_t>(kind)), volume_tag,
                     kind == PartKind::kRun ? begin.value() : generation, end.value(),
                     first.value(), limit.value(), size);
}

uint32_t volume_tag(const VolumeId& volume) { return static_cast<uint32_t>(volume.seed()); }

std::string unfinished_name(Lsn lsn) { return fmt::format("{}{:016x}", kUnfinished, lsn.value()); }

std::optional<Lsn> parse_unfinished(const std::string& text) {
  if (!text.starts_with(kUnfinished)) return std::nullopt;
  uint64_t value = 0;
  std::from_chars(text.data() + kUnfinished.size(), text.data() + text.size(), value, 16);
  return unfinished_name(Lsn(value)) == text ? std::optional(Lsn(value)) : std::nullopt;
}

}  // namespace fosterfs::archive
