#pragma once

#include <sys/stat.h>

#include "fs/check/check.h"
#include "fs/txn/manager.h"
#include "tests/support/errors.h"
#include "tests/support/hooked_store.h"
#include "tests/support/manual_runtime.h"
#include "tests/support/test_volume.h"

namespace fosterfs::testing {

inline constexpr Owner kUser{1000, 100};

// Bytes that are never zero, and differ with `seed`.
std::string pattern(size_t size, unsigned seed = 0);

// A FileSystem on a TestVolume, with shorthands. It has a clock and a scheduler of its own, so its
// job runs only when a test says so.
class Mounted {
 public:
  explicit Mounted(uint64_t data_bytes = 64 * kMiB);

  FileSystem& fs() { return view_ != nullptr ? *view_ : manager_->files(); }
  txn::Manager& transactions() { return *manager_; }
  // Makes fs(), and so the shorthands below, stand for the transaction's view meanwhile.
  void within(txn::Transaction& transaction, FunctionRef<void()> work);
  // Between the file system and the volume.
  HookedStore& hooks() { return *hooked_; }
  TestVolume& test_volume() { return volume_; }
  Store& store() { return volume_.store(); }
  ManualClock& clock() { return runtime_.clock; }
  ManualScheduler& scheduler() { return runtime_.scheduler; }
  RecordedEvents& events() { return runtime_.events; }

  void remount(const FileSystemOptions& options = {}, const txn::Limits& limits = {});
  void crash(uint64_t seed = 0);
  // Leaves orphans as they are.
  void mount_read_only();
  void reclaim() { scheduler().run_until_idle(); }
  // Moves the clock on, and returns the new time.
  Timestamp tick(Duration by = std::chrono::seconds(1));

  CheckReport check() { return check_volume(volume_.volume()); }
  // What check() finds, a line each.
  std::string problems();

  // These three leave one lookup counted.
  InodeId file(std::string_view name, std::string_view content = {}, InodeId in = kRootInode);
  InodeId directory(std::string_view name, InodeId in = kRootInode);
  // A page in each of `extents` extents.
  InodeId scattered_file(std::string_view name, size_t extents);

  // The inode with that name, or none. It leaves no lookup counted.
  InodeId find(std::string_view name, InodeId in = kRootInode);
  std::vector<std::string> names(InodeId in = kRootInode);
  void write(InodeId id, uint64_t offset, std::string_view bytes);
  std::string read(InodeId id, uint64_t offset = 0, size_t size = 4 * kMiB);
  void truncate(InodeId id, uint64_t size) { fs().setattr(id, {.size = size}); }

  // These go behind the file system's back.
  void put(Key key, Bytes value);
  void erase(Key key);
  void edit_inode(InodeId id, FunctionRef<void(posix::Inode&)> change);
  posix::Extent extent(InodeId id, uint64_t group = 0);
  // Gives the page a checksum that nothing on any member matches.
  void lose_page(InodeId id, uint64_t page);

 private:
  void mount(const FileSystemOptions& options, const txn::Limits& limits = {});

  TestVolume volume_;
  ManualRuntime runtime_;
  std::optional<HookedStore> hooked_;
  std::unique_ptr<txn::Manager> manager_;
  FileSystem* view_ = nullptr;
};

}  // namespace fosterfs::testing
