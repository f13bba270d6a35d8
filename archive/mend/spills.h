#pragma once

#include "archive/write/merge.h"
#include "archive/write/sort_buffer.h"

namespace fosterfs::archive {

// An external sort of records on their way into a base. It spills them to files of the archive's
// store, and merges those while they are many. Any call may be repeated after a failure.
class Spills {
 public:
  Spills(Storage& storage, GarbageCollector& garbage, Superblock volume);
  ~Spills() { discard(); }
  Spills(const Spills&) = delete;
  Spills& operator=(const Spills&) = delete;

  // Of several records with one key, any one is kept.
  void add(const Record& record);
  // Writes what is in memory. There is at least one file afterwards.
  void flush();
  // Does a bounded piece of merging, or returns false.
  bool merge_step();

  Runs runs() const;
  void discard();

 private:
  Storage& storage_;
  GarbageCollector& garbage_;
  const Superblock volume_;
  SortBuffer buffer_;
  uint64_t files_made_ = 0;
  std::vector<Runs> levels_{1};  // by how often they have been merged
  std::unique_ptr<Merge> merge_;
  size_t merging_ = 0;  // its level
};

}  // namespace fosterfs::archive
