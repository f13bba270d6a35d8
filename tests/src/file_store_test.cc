#include <dirent.h>
#include <sys/mman.h>
#include <sys/resource.h>

#include <csignal>
#include <thread>

#include "src/io/deadline.h"
#include "src/io/directory_store.h"
#include "src/io/timed_store.h"
#include "tests/src/io_helpers.h"
#include "tests/support/memory_store.h"
#include "tests/support/temp_dir.h"

namespace fosterfs::testing {
namespace {

using Names = std::vector<std::string>;
using ::testing::ExitedWithCode;

void put(FileStore& store, const std::string& name, std::string_view content) {
  const auto draft = store.create();
  draft->append(as_bytes(content));
  draft->publish(name);
}

std::string content_of(const StoredFile& file) {
  Bytes content(file.size());
  file.read(0, content);
  return std::string(as_text(content));
}

// Hidden ones too.
Names entries_of(const std::string& path) {
  Names names;
  DIR* directory = opendir(path.c_str());
  if (directory == nullptr) fail_errno("cannot list {}", path);
  while (const dirent* entry = readdir(directory)) names.emplace_back(entry->d_name);
  closedir(directory);
  std::erase_if(names, [](const std::string& name) { return name == "." || name == ".."; });
  std::sort(names.begin(), names.end());
  return names;
}

class Directory : public ::testing::Test {
 protected:
  const TempDir parent;
  const std::string path = parent.path("store");
  std::shared_ptr<FileStore> store = open_directory_store(path, {.create = true});
};

// The stand-in must keep the same contract as the real thing.
class AnyStore : public Directory, public ::testing::WithParamInterface<bool> {
 protected:
  AnyStore() {
    if (GetParam()) store = std::make_shared<MemoryStore>(path);
  }
};
class AnyStoreThreads : public AnyStore {};

std::string kind_name(const ::testing::TestParamInfo<bool>& kind) {
  return kind.param ? "Memory" : "Directory";
}
INSTANTIATE_TEST_SUITE_P(, AnyStore, ::testing::Bool(), kind_name);
INSTANTIATE_TEST_SUITE_P(, AnyStoreThreads, ::testing::Bool(), kind_name);

TEST_P(AnyStore, ListsOnlyPublishedFilesInOrder) {
  const auto draft = store->create();
  draft->append(as_bytes("unfinished"));
  for (const char* name : {"b", "c", "a"}) put(*store, name, "");
  EXPECT_EQ(store->list(), (Names{"a", "b", "c"}));
  EXPECT_TRUE(fails(ENOENT, path + "/d", [&] { store->open("d"); }));
}

TEST_P(AnyStore, ReadsAnyRangeButNotPastTheEnd) {
  put(*store, "a", "0123456789");
  const auto file = store->open("a");
  Bytes part(3);
  file->read(7, part);
  EXPECT_EQ(as_text(part), "789");
  EXPECT_TRUE(fails(kDamaged, path + "/a", [&] { file->read(8, part); }));
  EXPECT_TRUE(fails(kDamaged, path + "/a", [&] { file->read(~uint64_t{0}, part); }));
}

TEST_P(AnyStore, AnOpenFileOutlivesItsReplacementAndRemoval) {
  put(*store, "a", "old");
  const auto old_file = store->open("a");
  put(*store, "a", "newer");
  const auto new_file = store->open("a");
  store->remove("a");
  store->remove("a");
  EXPECT_EQ(store->list(), Names{});
  EXPECT_EQ(content_of(*old_file), "old");
  EXPECT_EQ(content_of(*new_file), "newer");
}

TEST_P(AnyStoreThreads, FilesComeAndGoWhileOthersAreListedAndRead) {
  put(*store, "kept", "content");
  const auto work = [&](const std::string& name) {
    for (int round = 0; round < 20; ++round) {
      put(*store, name, name);
      EXPECT_EQ(content_of(*store->open(name)), name);
      store->remove(name);
      EXPECT_EQ(store->list().back(), "kept");
    }
  };
  const std::array threads{std::jthread(work, "a"), std::jthread(work, "b"),
                           std::jthread(work, "c")};
}

TEST_F(Directory, IsPrivateAndKeepsNoLitter) {
  put(*store, "a", "content");
  store->create()->append(as_bytes("dropped"));
  EXPECT_EQ(entries_of(path), Names{"a"});
  EXPECT_EQ(status_of(path).st_mode & 0777, 0700U);
  EXPECT_EQ(status_of(path + "/a").st_mode & 0777, 0600U);
}

TEST_F(Directory, RecoveryRemovesTheDraftsOfACrashAndNothingElse) {
  put(*store, "a", "content");
  const FileDescriptor hidden(creat((path + "/.mine").c_str(), 0600));
  ASSERT_EQ(mkdir((path + "/lost+found").c_str(), 0700), 0);
  const auto crash = [&] {
    const auto draft = store->create();
    _exit(0);
  };
  EXPECT_EXIT(crash(), ExitedWithCode(0), "");
  EXPECT_EQ(entries_of(path).size(), 4U);
  store->recover();
  EXPECT_EQ(entries_of(path), (Names{".mine", "a", "lost+found"}));
  EXPECT_EQ(store->list(), Names{"a"});
}

TEST_F(Directory, ReadersWorkBesideTheOneWriter) {
  EXPECT_TRUE(fails(EBUSY, path, [&] { open_directory_store(path, {}); }));
  const auto reader = open_directory_store(path, {.read_only = true});
  put(*store, "a", "content");
  EXPECT_EQ(content_of(*reader->open("a")), "content");
  EXPECT_TRUE(fails(EROFS, path, [&] { reader->create(); }));
  EXPECT_TRUE(fails(EROFS, path, [&] { reader->remove("a"); }));
  EXPECT_TRUE(fails(EROFS, path, [&] { reader->recover(); }));
  store = nullptr;
  EXPECT_EQ(open_directory_store(path, {.create = true})->list(), Names{"a"});
}

TEST_F(Directory, AnUnsuitablePathOrNameIsRefused) {
  put(*store, "file", "");
  EXPECT_TRUE(fails(ENOENT, path + "/no", [&] { open_directory_store(path + "/no", {}); }));
  EXPECT_TRUE(fails(ENOTDIR, "file", [&] { open_directory_store(path + "/file", {}); }));
  for (const char* name : {"", ".hidden", "../out", "a/b"}) {
    EXPECT_TRUE(fails(EINVAL, path, [&] { put(*store, name, ""); }));
    EXPECT_TRUE(fails(EINVAL, path, [&] { store->open(name); }));
    EXPECT_TRUE(fails(EINVAL, path, [&] { store->remove(name); }));
  }
  ASSERT_EQ(mkfifo((path + "/fifo").c_str(), 0600), 0);
  EXPECT_TRUE(fails(EINVAL, "not a regular file", [&] { store->open("fifo"); }));
}

TEST_F(Directory, NothingIsPublishedOnceAnotherDirectoryHasTakenItsPlace) {
  const auto draft = store->create();
  ASSERT_EQ(rename(path.c_str(), parent.path("moved").c_str()), 0);
  EXPECT_TRUE(fails(ENODEV, path, [&] { store->list(); }));
  ASSERT_EQ(mkdir(path.c_str(), 0700), 0);
  EXPECT_TRUE(fails(ENODEV, path, [&] { draft->publish("a"); }));
  EXPECT_TRUE(fails(ENODEV, path, [&] { store->create(); }));
}

TEST_F(Directory, ARelativePathSurvivesAChangeOfWorkingDirectory) {
  const auto daemon = [&] {
    if (chdir(parent.path().c_str()) != 0) _exit(2);
    const auto relative = open_directory_store("other/", {.create = true});
    if (chdir("/") != 0) _exit(2);
    put(*relative, "a", "");
    _exit(relative->list() == Names{"a"} ? 0 : 1);
  };
  EXPECT_EXIT(daemon(), ExitedWithCode(0), "");
}

TEST_F(Directory, ADraftThatHasFailedCannotBePublished) {
  const auto limited = [&] {
    const rlimit limit{kKiB, kKiB};
    std::ignore = std::signal(SIGXFSZ, SIG_IGN);
    setrlimit(RLIMIT_FSIZE, &limit);
    const auto draft = store->create();
    _exit(fails(EDQUOT, path, [&] { draft->append(Bytes(2 * kKiB)); }) &&
                  fails(EIO, path, [&] { draft->publish("a"); })
              ? 0
              : 1);
  };
  EXPECT_EXIT(limited(), ExitedWithCode(0), "");
  EXPECT_EQ(store->list(), Names{});
}

uint64_t cached_bytes(const std::string& path) {
  const auto size = static_cast<size_t>(status_of(path).st_size);
  const FileDescriptor file(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  void* mapping = mmap(nullptr, size, PROT_READ, MAP_SHARED, file.get(), 0);
  Bytes resident(divide_up(size, getpagesize()));
  if (mincore(mapping, size, resident.data()) != 0) fail_errno("cannot examine {}", path);
  munmap(mapping, size);
  return std::ranges::count(resident, 1) * getpagesize();
}

TEST_F(Directory, ABigDraftStaysOutOfThePageCache) {
  const AlignedBuffer data = random_pages(32 * kMiB / kPageSize, 1);
  const auto draft = store->create();
  draft->append(data.bytes().first(1001));
  draft->append(data.bytes().subspan(1001));
  EXPECT_LE(cached_bytes(path + "/" + entries_of(path).at(0)), 8 * kMiB)
      << "this test needs a TMPDIR on a disk";
  draft->publish("big");
  EXPECT_TRUE(same(as_bytes(content_of(*store->open("big"))), data.bytes()));
}

TEST(TimedStore, ACallThatHangsFailsItAndAllOthersUntilItEnds) {
  const auto inner = std::make_shared<MemoryStore>("slow");
  put(*inner, "file", "content");
  const auto store = with_timeout(inner, std::chrono::seconds(1));
  const auto file = store->open("file");
  const auto draft = store->create();
  EXPECT_EQ(content_of(*file), "content");
  EXPECT_EQ(error_of([&] { store->open("missing"); }).code(), ENOENT);

  const auto hangs = std::make_shared<std::atomic<bool>>(true);
  inner->set_hook([hangs](const Io& io) {
    if (io.kind == IoKind::kRead) hangs->wait(true);
  });
  Bytes into(7);
  EXPECT_EQ(error_of([&] { file->read(0, into); }).code(), ETIMEDOUT);
  EXPECT_EQ(error_of([&] { draft->append(as_bytes("lost")); }).code(), ETIMEDOUT);
  *hangs = false;
  hangs->notify_all();
  for (const Deadline end(std::chrono::seconds(60));
       error_of([&] { store->list(); }).code() != 0;) {
    ASSERT_FALSE(end.passed());
  }
  EXPECT_EQ(into, Bytes(7)) << "a read that timed out has changed its caller's memory";
  EXPECT_EQ(error_of([&] { draft->publish("with a gap"); }).code(), EIO);
  put(*store, "second", "more");
  EXPECT_EQ(store->list(), (Names{"file", "second"}));
}

}  // namespace
}  // namespace fosterfs::testing
