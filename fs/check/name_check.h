#pragma once

#include <array>

#include "fs/check/findings.h"
#include "fs/posix/records.h"

namespace fosterfs::check {

// Checks the names of one inode after another, and the entries of directories.
//
// Entries and inodes point at each other, so looking up the counterpart of each record proves the
// link counts, with no table of all inodes in memory.
class NameCheck {
 public:
  NameCheck(Store& store, Findings& findings) : store_(store), findings_(findings) {}

  // These throw kDamaged for what is wrong with the record in hand.
  void begin(const posix::Inode& inode);
  void link(const posix::ParsedKey& key);
  void entry(const posix::ParsedKey& key, ByteView value);
  void end();

 private:
  struct Counts {
    uint64_t names = 0;
    uint64_t entries = 0;
    uint64_t subdirectories = 0;
  };

  void check_name(InodeId directory, uint64_t cookie);
  void check_child(const posix::Entry& entry);
  void check_reachable();
  InodeId& reachable_slot(InodeId id) { return reachable_[id.value() % reachable_.size()]; }

  Store& store_;
  Findings& findings_;
  posix::Inode inode_;
  Counts counts_;
  // Some directories that the root is known to lead to, which cut later walks short.
  std::array<InodeId, 4093> reachable_;
};

}  // namespace fosterfs::check
