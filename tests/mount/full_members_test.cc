// Members that run out of room, on their own or because the disk beneath them does.
#include <sys/mount.h>

#include "tests/mount/mount_test.h"
#include "tests/support/errors.h"

namespace fosterfs::testing {
namespace {

class FullMembers : public MountTest {
 protected:
  // Fills a file until that is refused, and returns its size.
  uint64_t fill(const std::string& name, uint64_t seed) {
    EXPECT_EQ(error_of([&] { write_noise(at(name), seed, kGiB); }).code(), ENOSPC);
    return stat_of(at(name)).st_size;
  }

  // What write() took must not be lost later.
  void crash_after_fsync() {
    check(::fsync(open_file(mount_point(), O_RDONLY).get()));
    kill_daemon();
    fsck();
    mount();
  }
};

class FullMembersAsRoot : public FullMembers {
 public:
  ~FullMembersAsRoot() override { detach(small_disk_); }

 protected:
  FullMembersAsRoot() {
    check(::mkdir(small_disk_.c_str(), 0755));
    check(::mount("small", small_disk_.c_str(), "tmpfs", 0, "size=24M"));
  }

  const std::string small_disk_ = scratch("small");
};

TEST_F(FullMembers, ReservedSpaceIsThereWhenAllElseIsTaken) {
  format(add_best_disk(32 * kMiB), 8 * kMiB);
  mount();
  const FileDescriptor reserved = open_file(at("reserved"), O_RDWR | O_CREAT);
  check(::fallocate(reserved.get(), FALLOC_FL_KEEP_SIZE, 0, 8 * kMiB));
  const uint64_t size = fill("filler", 1);
  const auto add_small_files = [&] {
    for (int i = 0; i < 100'000; ++i) write_file(at(std::to_string(i)), noise(i, 500));
  };
  EXPECT_EQ(error_of(add_small_files).code(), ENOSPC);
  // Scattered and unaligned, so that no record of the file stays as it was.
  constexpr uint64_t kPiece = 8 * kMiB / 1024;
  for (uint64_t i = 0; i < 1024; ++i) {
    const uint64_t offset = i * 389 % 1024 * kPiece;
    write_at(reserved, offset + 100, noise(2, kPiece - 100, offset + 100));
    write_at(reserved, offset, noise(2, 100, offset));
  }
  crash_after_fsync();
  verify_noise(at("reserved"), 2, 8 * kMiB);
  verify_noise(at("filler"), 1, size);
}

TEST_F(FullMembersAsRoot, ASparseImageThatCannotGrowRefusesWritesUntilFilesAreDeleted) {
  const Disk data(small_disk_ + "/data", 128 * kMiB);
  format(data, 8 * kMiB);
  mount();
  const uint64_t size = fill("file", 1);
  wait_for_state("degraded");
  crash_after_fsync();
  verify_noise(at("file"), 1, size);
  check(::unlink(at("file").c_str()));
  wait_for_state("healthy");
  write_noise(at("again"), 2, size / 2);
}

TEST_F(FullMembersAsRoot, DeletesGoOnAfterAnotherProgramHasFilledTheArchivesDisk) {
  check(::mount("", small_disk_.c_str(), "", MS_REMOUNT, "size=80M"));
  format(add_best_disk(128 * kMiB).path(), add_best_disk(8 * kMiB).path(),
         small_disk_ + "/archive");
  mount();
  // Their deletes take more than the whole ring.
  constexpr int kFiles = 3000;
  for (int i = 0; i < kFiles; ++i) write_file(at(std::to_string(i)), noise(i, 1000));
  const std::string hog = small_disk_ + "/hog";
  EXPECT_EQ(error_of([&] { write_noise(hog, 1, kGiB); }).code(), ENOSPC);
  fill("file", 2);
  check(::unlink(at("file").c_str()));
  const FileDescriptor root = open_file(mount_point(), O_RDONLY);
  for (int i = 0; i < kFiles; ++i) {
    check(::unlink(at(std::to_string(i)).c_str()));
    check(::fsync(root.get()));
  }
  check(::unlink(hog.c_str()));
  wait_for_state("healthy");
  write_noise(at("more"), 3, 8 * kMiB);
}

TEST_F(FullMembersAsRoot, HistoryGivesWayToAnImageOnTheSameDisk) {
  check(::mount("", small_disk_.c_str(), "", MS_REMOUNT, "size=100M"));
  const Disk data(small_disk_ + "/data", 4 * kGiB);
  format(data.path(), add_best_disk(8 * kMiB).path(), small_disk_ + "/archive");
  mount();
  for (uint64_t round = 0; round < 12; ++round) {
    write_noise(at("file"), round, 10 * kMiB);
    check(::unlink(at("file").c_str()));
  }
  write_noise(at("larger"), 1, 20 * kMiB);
  crash_after_fsync();
  verify_noise(at("larger"), 1, 20 * kMiB);
}

TEST_F(FullMembersAsRoot, ReservedSpaceIsThereThoughTheImageAndTheArchiveShareADisk) {
  check(::mount("", small_disk_.c_str(), "", MS_REMOUNT, "size=100M"));
  const Disk data(small_disk_ + "/data", 4 * kGiB);
  format(data.path(), add_best_disk(8 * kMiB).path(), small_disk_ + "/archive");
  mount();
  const FileDescriptor file = open_file(at("reserved"), O_RDWR | O_CREAT);
  uint64_t size = 0;
  while (::fallocate(file.get(), 0, static_cast<off_t>(size), kMiB) == 0) size += kMiB;
  EXPECT_GT(size, 16 * kMiB);
  for (uint64_t offset = 0; offset < size; offset += kMiB) {
    write_at(file, offset, noise(2, kMiB, offset));
  }
  crash_after_fsync();
  verify_noise(at("reserved"), 2, size);
}

TEST_F(FullMembers, AReservationThatTheArchiveCouldNotTakeIsRefusedAtOnce) {
  format(add_best_disk(128 * kMiB), 8 * kMiB);
  mount();
  fosterfs({"archive", "set", "--archive-limit", "32M", mount_point()});
  const FileDescriptor file = open_file(at("reserved"), O_RDWR | O_CREAT);
  EXPECT_EQ(error_of([&] { check(::fallocate(file.get(), 0, 0, 64 * kMiB)); }).code(), ENOSPC);
  check(::fallocate(file.get(), 0, 0, 16 * kMiB));
  EXPECT_LT(fill("filler", 1), 16 * kMiB);
  write_at(file, 0, noise(2, 16 * kMiB));
  crash_after_fsync();
  verify_noise(at("reserved"), 2, 16 * kMiB);
}

TEST_F(FullMembersAsRoot, AFullArchiveDiskRefusesWritesUntilItHasRoom) {
  format(add_best_disk(128 * kMiB).path(), add_best_disk(8 * kMiB).path(),
         small_disk_ + "/archive");
  mount();
  write_noise(at("doomed"), 1, kMiB);
  const uint64_t size = fill("file", 2);
  check(::unlink(at("doomed").c_str()));
  crash_after_fsync();
  verify_noise(at("file"), 2, size);

  check(::mount("", small_disk_.c_str(), "", MS_REMOUNT, "size=200M"));
  wait_until("the archive takes the log again",
             [&] { return status().number("/archive/lag_bytes") == 0; });
  wait_until("files can be made", [&] { return ::mkdir(at("folder").c_str(), 0755) == 0; });
  write_noise(at("more"), 3, 16 * kMiB);
}

}  // namespace
}  // namespace fosterfs::testing
