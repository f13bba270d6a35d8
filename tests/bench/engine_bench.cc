// What the tree, the log and merging cost the processor. All members are in memory.
#include <benchmark/benchmark.h>

#include <random>

#include "fs/posix/keys.h"
#include "tests/support/test_volume.h"

namespace fosterfs::testing {
namespace {

constexpr size_t kValueSize = 80;  // about an inode's
constexpr TestVolumeOptions kRoomy{
    .data_bytes = 1024 * kMiB, .log_bytes = 256 * kMiB, .volume = {.cache_bytes = 256 * kMiB}};

Key key_of(uint64_t number) { return posix::inode_key(InodeId(number + 1)); }

void put(Store& store, uint64_t number, uint8_t filling) {
  Batch batch;
  batch.put(key_of(number), Bytes(kValueSize, filling));
  store.commit(std::move(batch));
}

void fill(Store& store, uint64_t keys) {
  for (uint64_t number = 0; number < keys; ++number) put(store, number, 0);
}

// Overwrites the same pages again and again, with bytes that do not compress.
class PageWriter {
 public:
  PageWriter(Store& store, size_t pages) : store_(store) {
    std::ranges::generate(content_, std::minstd_rand());
    Batch batch;
    PageClaim claim = store.claim_pages(pages, PageId());
    pages_ = claim.pages();
    batch.allocate(std::move(claim));
    store.commit(std::move(batch));
  }

  int64_t write() {
    Batch batch;
    batch.put(key_of(0), {});
    for (const PageId page : pages_) batch.write_page({.page = page}, 0, content_);
    store_.commit(std::move(batch));
    store_.make_durable();
    return static_cast<int64_t>(pages_.size() * kPageSize);
  }

 private:
  Store& store_;
  std::vector<PageId> pages_;
  Bytes content_ = Bytes(kPageSize);
};

void tree_get(benchmark::State& state) {
  TestVolume volume(kRoomy);
  fill(volume.store(), state.range());
  std::minstd_rand dice;
  while (state.KeepRunning()) {
    benchmark::DoNotOptimize(volume.store().get(key_of(dice() % state.range())));
  }
}
BENCHMARK(tree_get)->Arg(10'000)->Arg(100'000)->Iterations(1'000'000);

void tree_update(benchmark::State& state) {
  TestVolume volume(kRoomy);
  fill(volume.store(), state.range());
  std::minstd_rand dice;
  while (state.KeepRunning()) {
    put(volume.store(), dice() % state.range(), static_cast<uint8_t>(dice()));
  }
}
BENCHMARK(tree_update)->Arg(10'000)->Arg(100'000)->Iterations(200'000);

void tree_insert(benchmark::State& state) {
  TestVolume volume(kRoomy);
  std::minstd_rand dice;
  while (state.KeepRunning()) put(volume.store(), dice(), 0);
}
BENCHMARK(tree_insert)->Iterations(200'000);

void log_pages(benchmark::State& state) {
  TestVolume volume(kRoomy);
  PageWriter writer(volume.store(), state.range());
  int64_t bytes = 0;
  while (state.KeepRunning()) bytes += writer.write();
  state.SetBytesProcessed(bytes);
}
BENCHMARK(log_pages)->Arg(1)->Iterations(10'000);
BENCHMARK(log_pages)->Arg(256)->Iterations(100);

void merge_runs(benchmark::State& state) {
  int64_t bytes = 0;
  while (state.KeepRunning()) {
    state.PauseTiming();
    TestVolume volume(kRoomy);
    PageWriter writer(volume.store(), 256);
    int64_t written = 0;  // to each run
    for (int64_t run = 0; run < state.range(); ++run) {
      written = writer.write();
      volume.volume().sync();
    }
    const uint64_t runs = volume.status().archive.runs;
    state.ResumeTiming();
    while (volume.status().archive.merges == 0) volume.scheduler().run("merge");
    bytes += written * static_cast<int64_t>(runs + 1 - volume.status().archive.runs);
  }
  state.SetBytesProcessed(bytes);
}
// With fewer runs, no merge of this size is due.
BENCHMARK(merge_runs)->Arg(32)->Iterations(10)->Unit(benchmark::kMillisecond);

}  // namespace
}  // namespace fosterfs::testing

BENCHMARK_MAIN();
