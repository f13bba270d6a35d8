#include "fs/engine/pool/write_back.h"

namespace fosterfs {
namespace {

constexpr size_t kMaxPagesPerWrite = 1024;
constexpr size_t kMaxUnflushedPages = 16384;

}  // namespace

WriteBack::WriteBack(const Superblock& volume, BufferPool& pool, wal::Log& log,
                     wal::PageTable& table, restore::DataCopy& data)
    : seed_(volume.volume.seed()),
      pool_(pool),
      log_(log),
      table_(table),
      data_(data),
      dirty_limit_(pool.capacity() * 3 / 4),
      staging_(std::min(kMaxPagesPerWrite, pool.capacity() / 8) * kPageSize) {}

void WriteBack::before_each_flush(std::function<void(Lsn)> note) {
  const MutexLock lock(write_mutex_);
  before_flush_ = std::move(note);
}

void WriteBack::relieve() {
  try {
    while (pool_.dirty_count() > dirty_limit_ && log_.writable() && !data_.refusal() &&
           write_next()) {
    }
  } catch (const Error&) {
    return;  // reads go on
  }
}

bool WriteBack::write_next() {
  const size_t dirty_before = pool_.dirty_count();
  const MutexLock lock(write_mutex_);
  if (pool_.dirty_count() < dirty_before) return true;
  const uint64_t written_before = pages_written_;
  for (int ends = 0; ends < 2 && pages_written_ == written_before;) {
    cursor_ = write_locked(cursor_);
    if (!cursor_) ++ends;
  }
  return pages_written_ > written_before;
}

PageId WriteBack::write_from(PageId from) {
  const MutexLock lock(write_mutex_);
  return write_locked(from);
}

std::vector<Pin> WriteBack::copy_out(std::span<const PageId> pages,
                                     std::vector<restore::PageImage>& images,
                                     std::vector<Lsn>& lsns) {
  std::vector<Pin> pins;
  for (const PageId page : pages) {
    Pin pin = pool_.peek(page);
    if (!pin) continue;
    const SharedLatch latch(pin.frame().latch);
    if (!pin.frame().dirty) continue;
    const MutableBytes copy = staging_.page(pins.size());
    copy_bytes(pin.frame().bytes(), copy);
    if (pin.frame().kind == PageKind::kTree) {
      MutableNode(copy).seal(seed_);
      unflushed_nodes_.push_back(NodeVersion::of(Node(copy)));
    }
    images.push_back({page, copy});
    lsns.push_back(pin.frame().lsn);
    pool_.mark_clean(pin);
    pins.push_back(pin);
  }
  return pins;
}

PageId WriteBack::write_locked(PageId from) {
  log_.require_writable();
  const size_t limit = staging_.size() / kPageSize;
  const std::vector<PageId> pages = pool_.dirty_pages(from, limit);
  const auto first_node = std::ssize(unflushed_nodes_);
  std::vector<restore::PageImage> images;
  std::vector<Lsn> lsns;
  // The pins keep the pages cached until the device has them.
  const std::vector<Pin> pins = copy_out(pages, images, lsns);

  std::vector<PageId> deferred;
  try {
    if (!pins.empty()) {
      log_.flush_through(std::ranges::max(lsns));  // rule D2
      deferred = data_.write(images);
    }
  } catch (const Error&) {
    for (const Pin& pin : pins) pool_.mark_dirty(pin);
    unflushed_nodes_.resize(first_node);
    throw;
  }

  const auto is_deferred = [&](PageId page) { return std::ranges::binary_search(deferred, page); };
  for (size_t i = 0; i < pins.size(); ++i) {
    if (is_deferred(pins[i].page())) {
      pool_.mark_dirty(pins[i]);
    } else {
      unflushed_.push_back({pins[i].page(), lsns[i]});
      ++pages_written_;
    }
  }
  unflushed_nodes_.erase(
      std::remove_if(unflushed_nodes_.begin() + first_node, unflushed_nodes_.end(),
                     [&](const NodeVersion& node) { return is_deferred(node.page); }),
      unflushed_nodes_.end());
  has_unsettled_ = !unflushed_.empty();
  if (unflushed_.size() >= kMaxUnflushedPages) settle_locked();
  return pages.size() < limit ? PageId() : pages.back() + 1;
}

void WriteBack::settle() {
  const MutexLock lock(write_mutex_);
  settle_locked();
}

void WriteBack::settle_locked() {
  if (unflushed_.empty() && !data_.refusal()) return;
  try {
    if (before_flush_ && !unflushed_.empty()) {
      before_flush_(std::ranges::max(unflushed_, {}, &Written::lsn).lsn);
    }
    data_.flush();
  } catch (const Error&) {
    if (!log_.writable()) throw;
    for (const auto& [page, lsn] : std::exchange(unflushed_, {})) table_.mark_pending(page, lsn);
    unflushed_nodes_.clear();
    has_unsettled_ = false;
    throw;
  }
  has_unsettled_ = false;
  for (const auto& [page, lsn] : std::exchange(unflushed_, {})) table_.mark_written(page, lsn);
  for (NodeVersion& node : std::exchange(unflushed_nodes_, {})) add_unanchored(std::move(node));
}

void WriteBack::clean_all() {
  for (PageId next = write_from(PageId()); next;) next = write_from(next);
  settle();
}

std::vector<NodeVersion> WriteBack::take_unanchored(size_t limit) {
  const MutexLock lock(mutex_);
  std::vector<NodeVersion> nodes;
  for (; !unanchored_.empty() && nodes.size() < limit; unanchored_.pop_front()) {
    nodes.push_back(std::move(unanchored_.front()));
  }
  unanchored_count_ = unanchored_.size();
  return nodes;
}

void WriteBack::add_unanchored(NodeVersion node) {
  const MutexLock lock(mutex_);
  unanchored_.push_back(std::move(node));
  unanchored_count_ = unanchored_.size();
}

}  // namespace fosterfs
