#include "fs/members/log_replacer.h"

#include "src/base/checksum.h"
#include "wal/log_choice.h"

namespace fosterfs {
namespace {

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
  } catch (const Error&) {
    return false;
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
  archive->rescue(end, clock_.now(), volume, [&](const auto& add) {
    for (const wal::PageState& state : context_.table.snapshot()) {
      if (state.last >= begin) add(current_image(state, page.bytes()), page.bytes());
    }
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

void LogReplacer::prepare(const LogReplacement& which) {
  if (context_.log.writable()) {
    choose_replaced(membership_.logs(), which);
    return;
  }
  if (context_.log.failure().empty()) context_.log.require_writable();
  if (data_.status().stranded) throw Error(EIO, context_.log.failure());
  if (archive_.state() != MemberState::kCurrent) {
    fail(EIO, "both the log and the archive are lost; copy out what you need while it is mounted");
  }
  const MutexLock lock(mutex_);
  rescue_locked();
  publish_images();
  membership_.let_go();
}

void LogReplacer::replace(const std::shared_ptr<Device>& device, const LogReplacement& which) {
  const uint64_t needed = membership_.current().log_bytes;
  if (device->size() < needed) {
    fail(EINVAL, "{} is too small: it holds {} bytes but the log needs {}", device->path(),
         device->size(), needed);
  }
  if (context_.log.writable()) {
    return join(device, choose_replaced(membership_.logs(), which));
  }
  prepare(which);
  const MutexLock lock(mutex_);
  start_over(device);
}

// Another half of this log, used alone, may have issued the LSNs that are to come.
void LogReplacer::erase(Device& device) const {
  const AlignedBuffer zeros(4 * kMiB);
  zero_bytes(zeros.bytes());
  const uint64_t size = membership_.current().log_bytes;
  for (uint64_t at = 0; at < size; at += zeros.size()) {
    device.write_at(at, zeros.bytes().first(std::min<uint64_t>(zeros.size(), size - at)),
                    Durability::kCached);
  }
  device.flush();
}

// Nothing is copied. The device takes all new writes, until the older ones are no longer needed.
void LogReplacer::join(const std::shared_ptr<Device>& device, uint64_t replaced) {
  erase(*device);
  wal::Membership& membership = membership_;
  uint64_t generation = 0;
  try {
    generation = membership.begin_join(device);
    const Lsn joined = context_.log.close_block().lsn;
    for (int round = 0; round < 2 || keeper_.needed_tail() < joined; ++round) {
      keeper_.clean_all();
      keeper_.archive_some();
      keeper_.checkpoint();
    }
    membership.finish_join(generation, replaced);
  } catch (const Error& error) {
    membership.abandon_join(generation);
    if (membership.failed()) context_.log.fail(error);
    throw;
  }
}

void LogReplacer::start_over(const std::shared_ptr<Device>& device) {
  erase(*device);
  keeper_.move_checkpoints(*device, [&] {
    data_.while_steady([&](wal::Membership::Update note_failure) {
      membership_.start_over(device, [&](Superblock& volume) {
        ++volume.epoch;
        note_failure(volume);
      });
      context_.log.resume(membership_.current().epoch);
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
