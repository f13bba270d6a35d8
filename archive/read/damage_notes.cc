#include "archive/read/damage_notes.h"

namespace fosterfs::archive {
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
