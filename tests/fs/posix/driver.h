#pragma once

#include "tests/fs/posix/model.h"
#include "tests/support/manual_runtime.h"
#include "tests/support/memory_member.h"

namespace fosterfs::testing {

// Sends random requests, chosen by a seed, to a file system and to a Model. Where they disagree it
// throws std::logic_error. It needs no test framework.
//
// The file system must start empty, use `clock`, and have room: the model knows no ENOSPC.
class Driver {
 public:
  Driver(uint64_t seed, FileSystem& fs, ManualClock& clock);

  // One request, or a few that belong together.
  void step();
  // Compares all files, unlinked ones included.
  void compare_all();

  // Goes on with a new mount after a clean unmount.
  void remounted(FileSystem& fs);
  // Goes on with a new mount after a crash. It must hold a prefix of the requests that includes the
  // last fsync.
  void recovered(FileSystem& fs);

  const Model& model() const { return model_; }

 private:
  using Call = FunctionRef<void()>;

  // Returns whether both succeeded.
  bool request(const std::string& what, Call real, Call modelled);

  void create();
  void link();
  void remove();
  void rename();
  void lookup();
  void forget();
  void change_attributes();
  void truncate();
  void write();
  void write(InodeId id, uint64_t offset, size_t size);
  void scatter();
  void fallocate();
  void change_xattr();
  void read();
  void seek();
  void fsync();

  bool one_in(uint64_t odds) { return dice_.below(odds) == 0; }
  // Mostly of that type, if there is one.
  InodeId pick(uint32_t type);
  Model::Place pick_place(bool existing);
  uint64_t pick_offset(InodeId id);
  size_t pick_size();
  Bytes pick_bytes(size_t size);
  Owner pick_owner();
  uint32_t pick_permissions();

  Dice dice_;
  FileSystem* fs_;
  ManualClock& clock_;
  Model model_;
  std::vector<Model> since_fsync_;  // the states that a crash may leave, oldest first
};

}  // namespace fosterfs::testing
