// Crash tests are only as good as these stand-ins are harsh.
#include <set>

#include "tests/src/io_helpers.h"
#include "tests/support/memory_device.h"
#include "tests/support/memory_store.h"

namespace fosterfs::testing {
namespace {

using Names = std::vector<std::string>;
constexpr uint64_t kSeeds = 100;

void fill(Device& device, uint64_t page, char value, Durability durability) {
  const AlignedBuffer buffer(kPageSize);
  std::ranges::fill(buffer.bytes(), value);
  device.write_at(page * kPageSize, buffer.bytes(), durability);
}

// The first byte of each sector of a page.
std::string sectors(const MemoryDevice& device, uint64_t page) {
  std::string firsts;
  for (size_t at = 0; at < kPageSize; at += MemoryDevice::kSectorSize) {
    firsts += as_text(device.peek(page * kPageSize + at, 1));
  }
  return firsts;
}

void put(FileStore& store, const std::string& name) {
  const auto draft = store.create();
  draft->append(as_bytes(name));
  draft->publish(name);
}

TEST(MemoryDevice, APowerCutKeepsWhatIsDurableAndAnyMixOfTheRest) {
  MemoryDevice device("device", 1024 * kGiB);
  fill(device, 0, 'a', Durability::kCached);
  device.flush();
  fill(device, 0, 'b', Durability::kCached);
  fill(device, 0, 'c', Durability::kCached);
  fill(device, 1, 'd', Durability::kDurable);
  const auto after_cut = [&](uint64_t seed) {
    const auto copy = device.clone();
    copy->power_cut(seed);
    EXPECT_EQ(sectors(*copy, 1), "dddddddd");
    return sectors(*copy, 0);
  };
  EXPECT_EQ(after_cut(kLoseUnflushed), "aaaaaaaa");
  EXPECT_EQ(after_cut(kKeepUnflushed), "cccccccc");
  std::set<std::string> outcomes;
  for (uint64_t seed = 0; seed < kSeeds; ++seed) {
    EXPECT_EQ(after_cut(seed), after_cut(seed));
    EXPECT_EQ(after_cut(seed).find_first_not_of("abc"), std::string::npos);
    outcomes.insert(after_cut(seed));
  }
  EXPECT_TRUE(outcomes.contains("bbbbbbbb"));
  EXPECT_GT(outcomes.size(), 10U);
}

TEST(MemoryDevice, FaultsShowInIoAndLeaveTheContent) {
  MemoryDevice device("device", kMiB);
  const AlignedBuffer page(kPageSize);
  device.make_unreadable(kPageSize + 512, 512);
  EXPECT_TRUE(fails(EIO, "device", [&] { device.read_at(kPageSize, page.bytes()); }));
  fill(device, 1, 'a', Durability::kDurable);
  device.drop_writes(true);
  fill(device, 1, 'b', Durability::kDurable);
  device.drop_writes(false);
  device.set_hook([](const Io& io) {
    if (io.mutates()) fail(ENOSPC, "from the hook");
  });
  EXPECT_TRUE(fails(ENOSPC, "hook", [&] { fill(device, 1, 'c', Durability::kDurable); }));
  device.die(ENODEV);
  EXPECT_TRUE(fails(ENODEV, "device", [&] { device.read_at(0, page.bytes()); }));
  EXPECT_TRUE(fails(ENODEV, "device", [&] { device.check_present(); }));
  device.revive();
  EXPECT_TRUE(holds(device, kPageSize, Bytes(kPageSize, 'a')));
}

TEST(MemoryDevice, RollingBackUndoesPokes) {
  MemoryDevice device("device", kMiB);
  device.poke(kPageSize - 2, as_bytes("abcd"));
  const auto earlier = device.clone();
  device.flip_bit(kPageSize);
  EXPECT_EQ(as_text(device.peek(kPageSize - 2, 4)), "abbd");
  device.roll_back(*earlier);
  EXPECT_EQ(as_text(device.peek(kPageSize - 2, 4)), "abcd");
  EXPECT_EQ(device.written_pages(), (std::vector<uint64_t>{0, kPageSize}));
}

TEST(MemoryDevice, UnalignedIoStopsTheProcess) {
  MemoryDevice device("device", kMiB);
  const AlignedBuffer pages(2 * kPageSize);
  EXPECT_DEATH(device.read_at(512, pages.page(0)), "broken invariant");
  EXPECT_DEATH(device.read_at(0, pages.bytes().subspan(8, kPageSize)), "broken invariant");
}

TEST(PowerSupply, TearsTheChosenWriteAndStopsEveryMember) {
  std::set<std::string> outcomes;
  for (uint64_t seed = 0; seed < kSeeds; ++seed) {
    MemoryDevice device("device", kMiB);
    MemoryStore store("store");
    PowerSupply power({&device, &store});
    power.cut_after(4);
    put(store, "a");
    fill(device, 0, 'a', Durability::kDurable);
    EXPECT_FALSE(power.is_cut());
    EXPECT_TRUE(fails(EIO, "power", [&] { fill(device, 0, 'b', Durability::kDurable); }));
    EXPECT_TRUE(fails(EIO, "power", [&] { fill(device, 0, 'c', Durability::kDurable); }));
    EXPECT_TRUE(fails(EIO, "power", [&] { store.list(); }));
    power.restore(seed);
    EXPECT_EQ(store.list(), Names{"a"});
    EXPECT_EQ(sectors(device, 0).find('c'), std::string::npos);
    outcomes.insert(sectors(device, 0));
  }
  EXPECT_TRUE(outcomes.contains("aaaaaaaa") && outcomes.contains("bbbbbbbb"));
  EXPECT_GT(outcomes.size(), 10U);
}

TEST(MemoryStore, RemovalsAndFailedPublishesGoEitherWayUntilRecovery) {
  MemoryStore store("store");
  put(store, "removed");
  store.remove("removed");
  store.fail_next_publish_late();
  EXPECT_TRUE(fails(EIO, "store", [&] { put(store, "failed"); }));
  const auto outcomes = [&] {
    std::set<Names> seen;
    for (uint64_t seed = 0; seed < kSeeds; ++seed) {
      const auto copy = store.clone();
      copy->power_cut(seed);
      seen.insert(copy->list());
    }
    return seen;
  };
  EXPECT_EQ(outcomes().size(), 4U);
  store.recover();
  EXPECT_EQ(outcomes(), std::set<Names>{Names{"failed"}});
}

TEST(MemoryStore, AnInterruptedDraftTakesSpaceUntilRecovery) {
  MemoryStore store("store");
  store.set_capacity(10);
  auto draft = store.create();
  draft->append(Bytes(8));
  store.power_cut(kKeepUnflushed);
  EXPECT_TRUE(fails(EIO, "power", [&] { draft->publish("late"); }));
  draft = nullptr;
  EXPECT_TRUE(fails(ENOSPC, "store", [&] { put(store, "four"); }));
  EXPECT_EQ(store.drafts(), 1U);
  store.recover();
  put(store, "four");
  EXPECT_EQ(store.used(), 4U);
}

TEST(MemoryStore, DamageShowsInOpenFilesButNotInClones) {
  MemoryStore store("store");
  put(store, "b");
  const auto file = store.open("b");
  const auto copy = store.clone();
  store.flip_bit("b", 0);
  Bytes byte(1);
  file->read(0, byte);
  EXPECT_EQ(as_text(byte), "c");
  EXPECT_EQ(as_text(copy->peek("b")), "b");
}

}  // namespace
}  // namespace fosterfs::testing
