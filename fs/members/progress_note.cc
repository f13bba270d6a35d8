#include "fs/members/progress_note.h"

#include <array>

#include "src/base/aligned_buffer.h"
#include "src/base/checksum.h"
#include "src/base/encoding.h"
#include "wal/layout.h"

namespace fosterfs {
namespace {

// Between the two copies of the superblock, where format 1 neither reads nor writes.
constexpr uint64_t kNoteOffset = 32 * kKiB;
constexpr size_t kBodyBytes = 32;

}  // namespace

std::optional<ProgressNote> read_progress_note(Device& data, const VolumeId& volume) {
  const AlignedBuffer sector(kPageSize);
  try {
    data.read_at(kNoteOffset, sector.bytes());
  } catch (const Error& error) {
    if (error.is_shortage()) throw;
    return std::nullopt;
  }
  Decoder in(sector.bytes(), "progress note");
  const uint64_t expected = in.u64();
  if (checksum(in.rest().first(kBodyBytes), volume.seed()) != expected) return std::nullopt;
  const ProgressNote note{{in.u64(), in.u64(), Lsn(in.u64())}, Lsn(in.u64())};
  return note.reached < wal::kLsnLimit ? std::optional(note) : std::nullopt;
}

void ProgressWriter::note(Lsn written) {
  // A device that is being filled would take the write for a request to restore that segment.
  if (!data_.is_whole()) return;
  reached_ = std::max(reached_, written + 1);
  Bytes body;
  Encoder(body).u64(mount_.epoch).u64(mount_.nonce).u64(mount_.begin.value()).u64(reached_.value());
  Bytes bytes;
  Encoder(bytes).u64(checksum(body, seed_)).raw(body);
  const AlignedBuffer sector(kPageSize);
  zero_bytes(sector.bytes());
  copy_bytes(bytes, sector.bytes());
  data_.write(std::array{restore::PageImage{PageId(kNoteOffset / kPageSize), sector.bytes()}});
}

}  // namespace fosterfs
