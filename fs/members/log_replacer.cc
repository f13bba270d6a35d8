#include "fs/members/log_replacer.h"

#include "fs/members/empty_log.h"
#include "src/base/checksum.h"
#include "wal/log_choice.h"

namespace fosterfs {
namespace {

// Each round anchors one more level of the trees, and leaves less to do while writers wait.
constexpr int kShrinkRounds = 16;

// The generation of the log that gives way, or zero for none.
uint64_t choose_replaced(const std::vector<wal::Membership::LogStatus>& logs,
                         const LogReplacement& which) {
  if (!which.old_path.empty()) {
    for (const auto& log : logs) {
      if (log.member.path == which.old_path) return log.member.generation;
    }
    fail(ENOENT, "{} is not a log of this volume", which.old_path);
  }
  for (const auto& log : logs) {
    if (log.member.state == MemberState::kFailed) return log.member.generation;
  }
  if (logs.size() < wal::kMaxLogs) return which.add ? 0 : logs.front().member.generation;
  fail(EINVAL, "both {} and {} work; say with --old which of them to replace",
       logs.front().member.path, logs.back().member.path);
}

bool is_readable(wal::Log& log, Lsn from) {
  try {
    log.scan(from, [](const wal::Block&) { return true; });
    return true;
  } catch (const Error& error) {
    if (error.is_shortage()) throw;
    return false;
  }
}

// The page table forgets the pages that are freed, so the rescue names all that are free.
void add_free_pages(FreeSpace& space, PageId first, PageId limit, const archive::PageSink& sink) {
  for (; first < limit; first = first + kChunkPages) {
    const PageRange range{first, std::min<uint64_t>(kChunkPages, limit - first)};
    std::vector<bool> allocated;
    try {
      allocated = space.allocated(range);
    } catch (const Error&) {
      continue;  // That wastes some of the archive, but must not cost the rescue.
    }
    archive::for_each_free_range(range, allocated, sink.add_free);
  }
}

}  // namespace

void LogReplacer::rescue() {
  const MutexLock lock(mutex_);
  if (!context_.log.failure().empty()) rescue_locked();
}

void LogReplacer::rescue_locked() {
  const auto archive = archive_.get();
  if (!archive || archive->end() >= context_.log.durable_end()) return;
  try {
    while (archive->archive_from(context_.log, membership_.for_member(Role::kArchive))) {
    }
  } catch (const Error&) {
    if (is_readable(context_.log, archive->end())) throw;
    publish_images();
  }
  events_.report(Severity::kInfo, "the archive holds every acknowledged change");
}

// Nothing changes while the log has failed, so the pages are those of one moment: its very end.
void LogReplacer::publish_images() {
  const auto archive = archive_.require();
  const Lsn end = context_.log.close_block().lsn;
  const Lsn begin = archive->end();
  if (begin >= end) return;
  Superblock volume = membership_.for_member(Role::kArchive);
  volume.rescued_through = context_.log.durable_end();
  const AlignedBuffer page(kPageSize);
  archive->rescue(end, clock_.now(), volume, [&](const archive::PageSink& sink) {
    PageId next;
    for (const wal::PageState& state : context_.table.snapshot()) {
      if (state.last < begin) continue;
      add_free_pages(store_.space(), std::exchange(next, state.page + 1), state.page, sink);
      sink.add(current_image(state, page.bytes()), page.bytes());
    }
    add_free_pages(store_.space(), next, PageId(store_.space().high_water()), sink);
  });
}

PageVersion LogReplacer::current_image(const wal::PageState& state, MutableBytes into) {
  PageVersion version{state.page, state.kind, state.last};
  if (!context_.pool.copy_cached(version, into)) {
    // Only its leaf knows a data page's checksum. A bad copy fails that check when it is rebuilt.
    const bool was_read = state.kind == PageKind::kData && state.stage != wal::Stage::kPending &&
                          reader_.read_raw({&state.page, 1}, {&into, 1});
    if (!was_read) reader_.read(version, into);
  }
  if (state.kind == PageKind::kData) version.checksum = checksum(into);
  return version;
}

uint64_t LogReplacer::prepare(const LogReplacement& which) {
  const MutexLock lock(mutex_);
  // Only a replace ends a failure, and it holds the lock.
  const std::string failure = context_.log.failure();
  if (failure.empty()) {
    context_.log.require_writable();
    choose_replaced(membership_.logs(), which);
    return wal::Layout::kMinLogBytes;
  }
  if (data_.status().halted) throw Error(EIO, failure);
  if (archive_.state() != MemberState::kCurrent) {
    fail(EIO, "both the log and the archive are lost; copy out what you need while it is mounted");
  }
  rescue_locked();
  publish_images();
  membership_.let_go();
  context_.table.drop_archived(archive_.done_with());
  return least_bytes_after_failure();
}

// No page can be written while the log has failed, so the new checkpoints must list all dirty ones.
uint64_t LogReplacer::least_bytes_after_failure() const {
  wal::Checkpoint widest{.pages = context_.table.snapshot()};
  for (wal::PageState& state : widest.pages) {
    if (state.stage <= wal::Stage::kDirty) state.image = Lsn(1);
  }
  const wal::Layout& layout = context_.log.layout();
  const size_t table_bytes = wal::encode_checkpoint(widest, layout.log_bytes()).size();
  return std::min(wal::Layout::least_log_bytes(table_bytes), layout.log_bytes());
}

void LogReplacer::replace(const std::shared_ptr<Device>& device, const LogReplacement& which) {
  const bool has_failed = !context_.log.failure().empty();
  const uint64_t least = prepare(which);
  const uint64_t present = context_.log.layout().log_bytes();
  const uint64_t bytes = std::min(present, round_down(device->size(), kPageSize));
  if (bytes < least) {
    fail(EINVAL, "{} is too small: it holds {} bytes but the log needs {}", device->path(),
         device->size(), least);
  }
  // Another half of this log, used alone, may have issued the LSNs that are to come.
  erase_log(*device, bytes);
  if (has_failed) {
    const MutexLock lock(mutex_);
    return start_over(device, bytes);
  }
  const uint64_t replaced = choose_replaced(membership_.logs(), which);
  if (bytes < present) shrink(bytes);
  join(device, replaced);
}

wal::Layout LogReplacer::layout_for(uint64_t log_bytes) const {
  Superblock volume = membership_.current();
  volume.log_bytes = log_bytes;
  return wal::Layout(volume);
}

// The log shrinks on the devices that it has, so that a smaller one can then join like any other.
// The size decides where each LSN lies, so it changes at a moment when none of the ring is needed.
void LogReplacer::shrink(uint64_t log_bytes) {
  const wal::Layout smaller = layout_for(log_bytes);
  bool done = false;
  for (int round = 0; round < kShrinkRounds && !done; ++round) {
    keeper_.clean_all();
    while (store_.anchor_some()) {
    }
    keeper_.archive_all();
    keeper_.checkpoint();
    context_.log.while_at_rest([&] { done = try_shrink(smaller); });
  }
  if (done) return;
  fail(EBUSY,
       "the volume is too busy for its log to shrink; try again, or choose a device of {} "
       "bytes or more",
       context_.log.layout().log_bytes());
}

bool LogReplacer::try_shrink(const wal::Layout& smaller) {
  wal::Log& log = context_.log;
  keeper_.clean_all();
  while (keeper_.archive_some()) {
  }
  keeper_.checkpoint();
  keeper_.checkpoint();
  if (log.tail() < log.closed_end() || context_.table.size() > smaller.max_table_entries() / 2) {
    return false;
  }
  keeper_.between_checkpoints([&] {
    try {
      slots_.shrink(smaller, [&] {
        membership_.update([&](Superblock& volume) { volume.log_bytes = smaller.log_bytes(); });
        log.resize(smaller.log_bytes());
      });
    } catch (const Error& error) {
      log.fail(error);
      throw;
    }
  });
  return true;
}

// Nothing is copied. The device takes all new writes, until the older ones are no longer needed.
void LogReplacer::join(const std::shared_ptr<Device>& device, uint64_t replaced) {
  uint64_t generation = 0;
  try {
    generation = membership_.begin_join(device);
    const Lsn joined = context_.log.close_block().lsn;
    for (int round = 0; round < 2 || keeper_.needed_tail() < joined; ++round) {
      keeper_.clean_all();
      keeper_.archive_some();
      keeper_.checkpoint();
    }
    membership_.finish_join(generation, replaced);
  } catch (const Error& error) {
    membership_.abandon_join(generation);
    if (membership_.failed()) context_.log.fail(error);
    throw;
  }
}

void LogReplacer::start_over(const std::shared_ptr<Device>& device, uint64_t log_bytes) {
  const wal::Layout layout = layout_for(log_bytes);
  // The new ring is kept from the start of the oldest chain, and is to count as empty. So all
  // chains are said to start whole laps of it before its first block.
  const Lsn end = context_.log.close_block().lsn;
  Lsn oldest = end;
  for (const wal::PageState& state : context_.table.snapshot()) {
    if (state.stage <= wal::Stage::kDirty) oldest = std::min(oldest, state.last);
  }
  const Lsn tail(end.value() - round_up(end - oldest, layout.ring_bytes()));
  context_.table.start_chains_at(tail);

  keeper_.move_checkpoints(*device, layout, [&] {
    data_.while_steady([&](wal::Membership::Update note_failure) {
      membership_.start_over(device, [&](Superblock& volume) {
        volume.epoch = context_.log.next_epoch(layout.ring_bytes());
        volume.log_bytes = log_bytes;
        note_failure(volume);
      });
      context_.log.resume(membership_.current().epoch, log_bytes, tail);
    });
  });
  data_.probe();
  // A run that names the new log keeps the old one from passing for current.
  context_.log.seal();
  keeper_.archive_some();
  // The new log lacks the chains of the dirty pages, so only the archive could redo them.
  keeper_.clean_all();
  keeper_.checkpoint();
  keeper_.checkpoint();
}

}  // namespace fosterfs
