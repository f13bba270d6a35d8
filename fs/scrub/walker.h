#pragma once

#include "fs/engine/verifier.h"
#include "fs/posix/damage_list.h"
#include "fs/scrub/progress.h"
#include "fs/volume/volume.h"

namespace fosterfs::scrub {

// One step of a scrub. It holds no lock or latch from one leaf to the next.
class Walker {
 public:
  Walker(Volume& volume, posix::DamageList& damage, Progress& progress)
      : volume_(volume),
        verifier_(volume.verifier()),
        store_(volume.store()),
        damage_(damage),
        progress_(progress) {}

  // Moves the progress on by a few MiB at most, and returns how many bytes it has read. Damage is
  // counted, and only a failed log throws.
  uint64_t step();
  // Whether the step has left the progress as it was, to be tried again after a while.
  bool postponed() const { return postponed_; }

 private:
  struct FilePage {
    InodeId inode;
    uint64_t number = 0;
  };

  void walk_tree(TreeId tree);
  void visit_record(KeyView key, ByteView value);
  void note_lost_node();
  void verify_pages();
  void verify_archive();
  void end_phase();
  // For a failure that may pass. Returns false if the scrub has waited long enough.
  bool postpone();

  Volume& volume_;
  Verifier& verifier_;
  Store& store_;
  posix::DamageList& damage_;
  Progress& progress_;
  uint64_t bytes_ = 0;
  bool postponed_ = false;
  // The data pages of the leaves so far.
  std::vector<DataRef> refs_;
  std::vector<FilePage> places_;
};

}  // namespace fosterfs::scrub
