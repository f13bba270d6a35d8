#pragma once

#include "tests/fs/posix/model.h"
#include "tests/support/manual_runtime.h"
#include "tests/support/memory_member.h"

namespace fosterfs::testing {

// Sends random requests, chosen by a seed, to a file system and to a Model. Where they disagree it
// throws std::logic_error. It needs no test framework.
//
// The file system must start empty, and use `clock`.
class Driver {
 public:
  // Says whether a fault that the model does not know, such as a full volume, explains why a
  // request failed. If so, the request must have changed nothing.
  using Excuse = std::function<bool(std::string_view request, const Error& error)>;

  Driver(uint64_t seed, FileSystem& fs, ManualClock& clock, Excuse excuse = {});

  // One request, or a few that belong together.
  void step();
  // Compares all files, unlinked ones included.
  void compare_all();

  // Goes on with a new mount after a clean unmount.
  void remounted(FileSystem& fs);
  // Goes on with a new mount after a crash. It must hold a prefix of the requests that includes the
  // last fsync.
  void recovered(FileSystem& fs);
  // The same check, of a copy of the volume. The driver stays with its own mount.
  void check_prefix(FileSystem& copy) const { find_prefix(copy); }
  // Goes on with another mount of the same state, unchecked.
  void attach(FileSystem& fs) { fs_ = &fs; }
  void fsync();

  const Model& model() const { return model_; }

 private:
  using Call = FunctionRef<void()>;

  // Abandons the rest of a step.
  struct Excused {};

  void choose_and_act();
  const Model& find_prefix(FileSystem& fs) const;
  // The call's error. Throws Excused if that has an excuse.
  Error attempt(std::string_view what, Call call) const;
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
  void settle_on_one_of(InodeId id, const std::vector<Model>& outcomes);
  void change_xattr();
  void read();
  void seek();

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
  const Excuse excuse_;
  Model model_;
  std::vector<Model> since_fsync_;  // the states that a crash may leave, oldest first
};

}  // namespace fosterfs::testing
