#pragma once

#include "fs/engine/verifier.h"
#include "fs/posix/damage_list.h"
#include "fs/scrub/progress.h"
#include "fs/volume/volume.h"

namespace fosterfs::scrub {

// One step of a scrub. It holds no lock or latch from one leaf to the next.
class Walker {
 public:
  // With `waited`, earlier steps have failed for so long that the scrub waits no more for a member
  // that is dead, or for an archive that cannot be read.
  Walker(Volume& volume, posix::DamageList& damage, Progress& progress, bool waited)
      : volume_(volume),
        verifier_(volume.verifier()),
        store_(volume.store()),
        damage_(damage),
        progress_(progress),
        waited_(waited) {}

  // Moves the progress on by a few MiB at most, and returns how many bytes it has read. Losses are
  // counted. Any other error is thrown, and then only the count of repairs has changed.
  uint64_t step();

 private:
  struct FilePage {
    InodeId inode;
    uint64_t number = 0;
  };

  void work();
  void walk_tree(TreeId tree);
  void visit_record(KeyView key, ByteView value);
  void note_lost_node();
  void verify_pages();
  // Returns false if the page is lost.
  bool verify_page(const FilePage& place);
  void verify_archive();
  void end_phase();
  bool is_loss(const Error& error) const;
  // Whether the node that holds the key is lost.
  bool is_lost(KeyView key);

  Volume& volume_;
  Verifier& verifier_;
  Store& store_;
  posix::DamageList& damage_;
  Progress& progress_;
  const bool waited_;
  uint64_t bytes_ = 0;
  // The data pages of the leaves so far.
  std::vector<DataRef> refs_;
  std::vector<FilePage> places_;
};

}  // namespace fosterfs::scrub
