// The files of an archive that are not parts of runs.
#pragma once

#include <array>

#include "archive/format/part_name.h"

namespace fosterfs::archive {

inline constexpr std::array kMarksFiles{"fosterfs-marks.1", "fosterfs-marks.2"};

bool is_marks_file(const std::string& name);

// The name of the empty file which says that a part is damaged, and the reverse.
std::string damage_note_for(const PartName& part);
std::optional<PartName> parse_damage_note(const std::string& name);

}  // namespace fosterfs::archive
