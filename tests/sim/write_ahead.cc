#include "tests/sim/write_ahead.h"

#include <utility>

#include "archive/archive.h"
#include "src/page/node.h"
#include "tests/support/errors.h"
#include "wal/format.h"

namespace fosterfs::sim {
namespace {

// Where a block's header has these fields. Its checksum cannot be used: a log that is still joining
// has no superblock to give the seed.
constexpr size_t kMagicOffset = 8;
constexpr std::string_view kMagic = "FBLK";
constexpr size_t kStartOffset = 24;

Lsn end_of(const testing::MemoryStore* store) {
  Lsn end;
  if (store == nullptr) return end;
  testing::error_of(
      [&] { end = archive::Archive(*store->clone(), archive::Access::kReadOnly).end(); });
  return end;
}

}  // namespace

void WriteAheadWatch::note_data_write(const DevicePtr& device) {
  if (std::ranges::count(written_, device) == 0) written_.push_back(device);
}

// Only a write to the log can make a node durable, so it is enough to look just before each.
void WriteAheadWatch::note_log_write(const DevicePtr& log, const testing::Io& io,
                                     const testing::MemoryStore* archive) {
  breach(archive);
  last_log_ = log;
  last_log_write_ = io;
}

const std::string& WriteAheadWatch::breach(const testing::MemoryStore* archive) {
  count_last_log_write();
  for (const DevicePtr& device : std::exchange(written_, {})) inspect(*device, archive);
  return breach_;
}

void WriteAheadWatch::count_last_log_write() {
  const DevicePtr log = std::exchange(last_log_, nullptr);
  if (!log || !last_log_write_.durable) return;
  const Bytes header = log->peek(last_log_write_.offset, wal::kBlockHeaderSize);
  if (as_text(header).substr(kMagicOffset, kMagic.size()) != kMagic) return;
  const Lsn start(load_le<uint64_t>(&header[kStartOffset]));
  durable_end_ = std::max(durable_end_, start + last_log_write_.size);
}

void WriteAheadWatch::inspect(const testing::MemoryDevice& device,
                              const testing::MemoryStore* archive) {
  for (const uint64_t offset : device.written_pages()) {
    if (offset < kSuperblockArea || offset >= device.size()) continue;
    const Bytes header = device.peek(offset, Node::kHeaderSize);
    const Node node(header);
    if (node.id().value() != offset / kPageSize || node.lsn() < durable_end_) continue;
    // A simulated fault may have changed the LSN.
    Superblock volume;
    testing::error_of([&] { volume = read_superblock(*device.clone()).newest; });
    if (!Node(device.peek(offset, kPageSize)).sealed(volume.volume.seed())) continue;
    // What came before the watch, or was rescued from a dead log, is durable in the archive.
    durable_end_ = std::max(durable_end_, end_of(archive));
    if (node.lsn() < durable_end_ || !breach_.empty()) continue;
    breach_ = fmt::format("rule D2 is broken: {} got page {} at LSN {}, but the log ended at {}",
                          device.path(), node.id(), node.lsn(), durable_end_);
  }
}

}  // namespace fosterfs::sim
