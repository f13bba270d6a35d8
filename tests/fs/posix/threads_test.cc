#include <atomic>
#include <thread>

#include "tests/fs/posix/fixture.h"
#include "tests/support/memory_member.h"

namespace fosterfs::testing {
namespace {

constexpr size_t kThreads = 4;

class PosixThreads : public PosixTest {
 protected:
  // Runs `round` repeatedly on each thread, beside the reclaimer's job.
  void race(int rounds, const std::function<void(size_t thread, Dice& dice)>& round) {
    std::atomic<size_t> running = kThreads;
    std::vector<std::thread> threads;
    threads.reserve(kThreads);
    for (size_t thread = 0; thread < kThreads; ++thread) {
      threads.emplace_back([&, thread] {
        Dice dice(thread);
        for (int i = 0; i < rounds; ++i) expect_only_lost_races([&] { round(thread, dice); });
        --running;
      });
    }
    while (running > 0) {
      scheduler().run("reclaim");
      std::this_thread::sleep_for(std::chrono::microseconds(200));
    }
    for (std::thread& thread : threads) thread.join();
    EXPECT_EQ(events().text(), "");
  }

  static void expect_only_lost_races(FunctionRef<void()> action) {
    const Error error = error_of(action);
    for (const int code : {0, ENOENT, EEXIST, ENOTEMPTY, EISDIR, ENOTDIR, EINVAL, EPERM}) {
      if (error.code() == code) return;
    }
    ADD_FAILURE() << error.what();
  }
};

// A counted lookup, as the kernel holds one while it uses an inode.
class Held {
 public:
  Held(FileSystem& fs, InodeId id) : fs_(fs), id_(id) {}
  ~Held() { fs_.forget(id_, 1); }
  Held(const Held&) = delete;
  Held& operator=(const Held&) = delete;
  InodeId id() const { return id_; }

 private:
  FileSystem& fs_;
  InodeId id_;
};

std::string some_name(Dice& dice) { return {static_cast<char>('a' + dice.below(4))}; }

// The root, or something up to two levels below it.
Held some_inode(FileSystem& fs, Dice& dice) {
  const auto descend = [&](InodeId from) {
    const bool go_down = dice.below(3) != 0 && S_ISDIR(fs.getattr(from).mode);
    std::optional<Attributes> found = go_down ? fs.lookup(from, some_name(dice)) : std::nullopt;
    if (!found) found = fs.lookup(from, ".");
    return Held(fs, found.value_or(Attributes{}).inode);
  };
  return descend(descend(kRootInode).id());
}

TEST_F(PosixThreads, RacingNameChangesLeaveAConsistentTree) {
  std::atomic<int> renames = 0;
  race(2500, [&](size_t /*thread*/, Dice& dice) {
    const Held one = some_inode(fs(), dice);
    const Held other = some_inode(fs(), dice);
    const std::string name = some_name(dice);
    switch (dice.below(10)) {
      case 0:
        return fs().forget(directory(name, one.id()), 1);
      case 1:
        return fs().forget(file(name, pattern(3000), one.id()), 1);
      case 2:
        return fs().forget(fs().link(other.id(), one.id(), name).inode, 1);
      case 3:
        return fs().unlink(one.id(), name);
      case 4:
        return fs().rmdir(one.id(), name);
      case 5:
        return write(Held(fs(), fs().tmpfile(one.id(), 0600, kUser).inode).id(), 5000, "x");
      case 6:
        return write(one.id(), dice.below(20'000), "data");
      default:
        fs().rename(one.id(), name, other.id(), some_name(dice),
                    {static_cast<RenameMode>(dice.below(3))});
        ++renames;
    }
  });
  EXPECT_GT(renames, 100);
  EXPECT_EQ(check().pending_orphans, 0U);
}

TEST_F(PosixThreads, OpposingRenamesNeverFormACycle) {
  const std::array<InodeId, 2> tops{directory("0"), directory("1")};
  const std::array<InodeId, 2> inner{directory("in", tops[0]), directory("in", tops[1])};
  const std::array<InodeId, 2> homes{directory("home0"), directory("home1")};
  for (size_t i = 0; i < 2; ++i) fs().rename(kRootInode, std::to_string(i), homes[i], "top");
  race(1000, [&](size_t thread, Dice& /*dice*/) {
    const size_t mine = thread % 2;
    fs().rename(homes[mine], "top", inner[1 - mine], "top");
    const bool other_is_inside_mine = static_cast<bool>(find("top", inner[mine]));
    fs().rename(inner[1 - mine], "top", homes[mine], "top");
    EXPECT_FALSE(other_is_inside_mine);
  });
}

TEST_F(PosixThreads, ReadersSeeWholeWritesAndTruncates) {
  constexpr size_t kSize = 3 * kPageSize + 100;
  const InodeId id = scattered_file("file", 200);
  truncate(id, 0);
  race(600, [&](size_t thread, Dice& dice) {
    if (thread % 2 == 0) {
      const std::string seen = read(id, 0, 2 * kSize);
      if (!seen.empty()) {
        EXPECT_TRUE(seen == std::string(kSize, seen[0]));
      }
    } else if (dice.below(4) == 0) {
      truncate(id, 0);
    } else {
      write(id, 0, std::string(kSize, static_cast<char>('a' + dice.below(26))));
    }
  });
}

}  // namespace
}  // namespace fosterfs::testing
