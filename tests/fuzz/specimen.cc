#include "tests/fuzz/specimen.h"

#include <sys/stat.h>

#include <set>

#include "fs/check/check.h"
#include "fs/posix/file_system.h"
#include "fs/scrub/scrubber.h"
#include "src/base/aligned_buffer.h"
#include "tests/fuzz/target.h"
#include "tests/support/test_volume.h"

namespace fosterfs::fuzz {
namespace {

using namespace std::chrono_literals;

constexpr Owner kOwner{1000, 100};
constexpr uint64_t kDataBytes = 4 * kMiB;
constexpr size_t kReadSize = 3 * kPageSize;

InodeId make_file(FileSystem& fs, InodeId directory, std::string_view name, size_t size) {
  const InodeId file = fs.mknod(directory, name, S_IFREG | 0644, kOwner).inode;
  fs.write(file, 0, Bytes(size, static_cast<uint8_t>(size | 1)));
  return file;
}

void populate(FileSystem& fs) {
  const InodeId outer = fs.mkdir(kRootInode, "outer", 0755, kOwner).inode;
  const InodeId inner = fs.mkdir(outer, "inner", 0755, kOwner).inode;
  fs.mkdir(inner, "empty", 0755, kOwner);
  for (size_t i = 0; i < 12; ++i) make_file(fs, inner, std::to_string(i), i * 40);
  const InodeId sparse = make_file(fs, outer, "sparse", 2 * kPageSize);
  fs.write(sparse, kMiB, as_bytes("far"));
  fs.fallocate(sparse, 4 * kPageSize, 2 * kPageSize, {});
  fs.link(sparse, kRootInode, "link");
  fs.setxattr(sparse, "user.a", as_bytes("value"));
  fs.setxattr(outer, "user.long", Bytes(1900, 'x'));
  fs.symlink(kRootInode, "symlink", "outer/inner", kOwner);
  fs.mknod(kRootInode, "fifo", S_IFIFO | 0600, kOwner);

  // These leave work for the next mount.
  fs.write(fs.tmpfile(kRootInode, 0600, kOwner).inode, kPageSize, as_bytes("orphan"));
  const InodeId cut = make_file(fs, kRootInode, "cut", 0);
  for (uint64_t i = 0; i < 40; ++i) fs.write(cut, i * kMiB, as_bytes("piece"));
  fs.setattr(cut, {.size = kMiB + 2});
}

void change_a_little(FileSystem& fs) {
  const InodeId file = make_file(fs, kRootInode, "late", 1);
  fs.write(file, 2 * kPageSize, as_bytes("image"));
  fs.fsync();
  fs.write(file, (2 * kPageSize) + 1, as_bytes("delta"));
  fs.rename(kRootInode, "late", kRootInode, "later");
  fs.fallocate(fs.lookup(kRootInode, "link")->inode, 0, kPageSize, {.mode = FallocateMode::kPunch});
  fs.fsync();
}

Specimen copy_of(const Specimen& from) {
  return {from.superblock, from.data->clone(), from.log->clone(), from.archive->clone()};
}

Specimen make_specimen(bool crashed) {
  testing::TestVolume test({.data_bytes = kDataBytes});
  FileSystem::format(test.store(), kOwner, test.clock());
  const auto change = [&](void (*how)(FileSystem&)) {
    FileSystem fs(test.store(), {}, test.runtime());
    how(fs);
    Scrubber(test.volume(), fs, test.runtime()).start();  // which the next mount resumes
  };
  change(populate);
  test.close();
  if (crashed) {
    test.open();
    change(change_a_little);
    test.kill();
  }
  return copy_of({read_superblock(*test.log).newest, test.data, test.log, test.archive});
}

// Makes requests as programs would, and counts those that fail.
class User {
 public:
  explicit User(FileSystem& fs) : fs_(fs) {}

  // Reads all that can be reached from the root.
  void read_all() {
    std::set<InodeId> seen;
    read_inode(kRootInode);
    // NOLINTNEXTLINE(modernize-loop-convert): the list grows meanwhile.
    for (size_t next = 0; next < names_.size(); ++next) {
      const Name name = names_[next];
      attempt([&] {
        const auto found = fs_.lookup(name.directory, name.text);
        if (found && seen.insert(found->inode).second) read_inode(found->inode);
      });
    }
    attempt([&] { fs_.statfs(); });
    attempt([&] { fs_.damaged_files(); });
  }

  // Changes, moves and removes all that read_all() found, children first.
  void change_all() {
    for (size_t left = names_.size(); left > 0; --left) {
      const Name& name = names_[left - 1];
      attempt([&] { change(name); });
    }
    attempt([&] { fs_.write(make_file(fs_, kRootInode, "new", kReadSize), 1, as_bytes("x")); });
    attempt([&] { fs_.fsync(); });
  }

  size_t failures() const { return failures_; }

 private:
  struct Name {
    InodeId directory;
    std::string text;
  };

  template <typename Action>
  void attempt(const Action& action) {
    if (!succeeds(action)) ++failures_;
  }

  void read_inode(InodeId inode) {
    attempt([&] {
      for (const std::string& name : fs_.listxattr(inode)) fs_.getxattr(inode, name);
    });
    attempt([&] {
      const Attributes found = fs_.getattr(inode);
      if (S_ISDIR(found.mode)) list(inode);
      if (S_ISLNK(found.mode)) fs_.readlink(inode);
      if (!S_ISREG(found.mode) || found.size == 0) return;
      fs_.read(inode, 0, kReadSize, buffer_.bytes());
      fs_.read(inode, found.size - 1, kReadSize, buffer_.bytes());
      fs_.seek(inode, 0, SeekTarget::kHole);
    });
  }

  void list(InodeId directory) {
    fs_.readdir_plus(directory, 0, [&](const DirectoryEntry& entry, const Attributes&) {
      if (entry.name != "." && entry.name != "..") {
        names_.push_back({directory, std::string(entry.name)});
      }
      return true;
    });
  }

  void change(const Name& name) {
    const auto found = fs_.lookup(name.directory, name.text);
    if (!found) fail(ENOENT, "a listed name is missing");
    if (S_ISREG(found->mode) && found->size > kPageSize) {
      attempt([&] { fs_.write(found->inode, 10, Bytes(2 * kPageSize, 1)); });
      attempt([&] { fs_.setxattr(found->inode, "user.a", as_bytes("other")); });
      attempt([&] { fs_.setattr(found->inode, {.size = 5}); });
    } else if (S_ISREG(found->mode) && found->inode.value() % 4 == 0) {
      attempt([&] { fs_.write(found->inode, kPageSize, as_bytes("outgrows the leaf")); });
    }
    if (S_ISDIR(found->mode)) {
      fs_.rename(name.directory, name.text, kRootInode, "moved");
      fs_.rmdir(kRootInode, "moved");
    } else {
      fs_.unlink(name.directory, name.text);
    }
  }

  FileSystem& fs_;
  const AlignedBuffer buffer_{FileSystem::read_buffer_size(kReadSize)};
  std::vector<Name> names_;
  size_t failures_ = 0;
};

// A job that never rests is a hang, so the scheduler's complaint must not pass for a rejection.
void run_jobs(testing::ManualScheduler& scheduler) noexcept {
  scheduler.run_until_idle(2000);
  scheduler.run_for(1500ms);
}

}  // namespace

Specimen Specimen::closed() {
  static const Specimen original = make_specimen(false);
  return copy_of(original);
}

Specimen Specimen::crashed() {
  static const Specimen original = make_specimen(true);
  return copy_of(original);
}

void use(const Specimen& specimen, Usage usage) {
  testing::ManualRuntime manual;
  Volume volume(
      {usage == Usage::kRestore ? nullptr : specimen.data, specimen.log, specimen.archive},
      {.cache_bytes = kMinCacheBytes, .read_only = usage == Usage::kReadOnly}, manual.runtime());
  const CheckReport report = check_volume(volume);
  FileSystem fs(volume.store(), {}, manual.runtime());
  Scrubber scrubber(volume, fs, manual.runtime());
  User user(fs);
  user.read_all();
  if (usage == Usage::kRestore) {
    volume.replace_data(std::make_shared<testing::MemoryDevice>("new", kDataBytes));
  }
  run_jobs(manual.scheduler);
  if (usage == Usage::kReadWrite) user.change_all();
  volume.status();
  scrubber.close();
  fs.close();
  volume.close();
  if (!report.clean()) fail(kDamaged, "{}", report.problems.at(0));
  if (user.failures() > 0) fail(EIO, "{} requests failed", user.failures());
}

}  // namespace fosterfs::fuzz
