#include "fs/members/archive_move.h"

#include "archive/backup/backup.h"
#include "src/base/error.h"

namespace fosterfs {
namespace {

// Whether a move can go on from what `target` holds. It reads all of that.
bool is_sound_copy(const archive::Archive& source, FileStore& target,
                   const archive::Tuning& tuning) try {
  archive::Backup backup(source, target, tuning);
  archive::Verification progress;
  while (backup.destination().verify_step(progress)) {
  }
  return progress.damage.empty();
} catch (const Error& error) {
  if (error.is_shortage()) throw;
  return false;
}

}  // namespace

Lsn copy_archive(FileStore& source, FileStore& target, MoveRound round,
                 const archive::Tuning& tuning) {
  std::optional<archive::Archive> reader;
  try {
    reader.emplace(source, archive::Access::kReadOnly, tuning);
    if (round == MoveRound::kFirst && !is_sound_copy(*reader, target, tuning)) {
      archive::format_store(target, archive::read_identity(source));
    }
    for (archive::Backup backup(*reader, target, tuning); backup.step();) {
    }
    return reader->end();
  } catch (const Error& error) {
    if (error.is_shortage()) throw;
    if ((!reader || !reader->has_damage()) && archive::store_answers(source)) throw;
    return {};
  }
}

}  // namespace fosterfs
