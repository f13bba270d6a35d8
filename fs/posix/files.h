#pragma once

#include "fs/posix/damage_list.h"
#include "fs/posix/reclaimer.h"

namespace fosterfs::posix {

constexpr Urgency urgency_of(FallocateMode mode) {
  return mode == FallocateMode::kPunch ? Urgency::kFreesSpace : Urgency::kOrdinary;
}

// The requests of FileSystem that concern the attributes and content of one inode.
class Files {
 public:
  Files(InodeTable& table, Reclaimer& reclaimer, DamageList& damage)
      : table_(table), store_(table.store()), reclaimer_(reclaimer), damage_(damage) {}

  // For the admission of a setattr. It takes no lock.
  Urgency urgency_of(InodeId id, const AttributeChange& change);
  Attributes setattr(InodeId id, const AttributeChange& change);
  std::string readlink(InodeId id);
  ByteView read(InodeId id, uint64_t offset, size_t size, MutableBytes buffer);
  // Returns the offset, which differs only for an append.
  uint64_t write(InodeId id, uint64_t offset, ByteView bytes, SetIdBits set_id, bool append);
  void fallocate(InodeId id, uint64_t offset, uint64_t size, const FallocateOptions& options,
                 FallocateProgress& progress);
  // Frees what a fallocate that has failed had reserved past the end of the file.
  void give_back(InodeId id, const FallocateProgress& progress);
  uint64_t seek(InodeId id, uint64_t offset, SeekTarget target);

 private:
  ByteView read_content(const Inode& inode, uint64_t offset, size_t size, MutableBytes buffer);
  void require_space(InodeId id, uint64_t first, uint64_t end);
  void reserve(InodeId id, uint64_t first, uint64_t end, FallocateProgress& progress,
               std::optional<InodeLock>& lock);
  void note_lost_pages(InodeId id, uint64_t offset, uint64_t size);

  InodeTable& table_;
  Store& store_;
  Reclaimer& reclaimer_;
  DamageList& damage_;
};

}  // namespace fosterfs::posix
