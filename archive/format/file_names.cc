#include "archive/format/file_names.h"

#include <algorithm>

namespace fosterfs::archive {
namespace {

constexpr std::string_view kDamagePrefix = "damaged-";

}  // namespace

std::string damage_note_for(const PartName& part) {
  return std::string(kDamagePrefix) + part.to_string();
}

std::optional<PartName> parse_damage_note(const std::string& name) {
  return name.starts_with(kDamagePrefix) ? PartName::parse(name.substr(kDamagePrefix.size()))
                                         : std::nullopt;
}

bool is_marks_file(const std::string& name) { return std::ranges::count(kMarksFiles, name) > 0; }

}  // namespace fosterfs::archive
