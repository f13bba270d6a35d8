#include "archive/damage_notes.h"

namespace fosterfs::archive {
namespace {

constexpr std::string_view kPrefix = "damaged-";

}  // namespace

std::string damage_note_for(const PartName& part) {
  return std::string(kPrefix) + part.to_string();
}

std::optional<PartName> parse_damage_note(const std::string& name) {
  return name.starts_with(kPrefix) ? PartName::parse(name.substr(kPrefix.size())) : std::nullopt;
}

void DamageNotes::update(const Runs& runs) {
  const MutexLock lock(mutex_);
  for (const RunPtr& run : runs) {
    for (const PartPtr& part : run->parts) {
      if (!part->is_damaged() || part->is_missing()) continue;
      const std::string note = damage_note_for(part->name());
      if (notes_.contains(note)) continue;
      store_.create()->publish(note);
      notes_.insert(note);
    }
  }
}

}  // namespace fosterfs::archive
