#include "fs/engine/pool/mini_transaction.h"

#include "src/base/checksum.h"

namespace fosterfs {
namespace {

bool wants_image(const Frame& frame) {
  return frame.chain_length == 0 || frame.chain_length >= kMaxChainLength;
}

}  // namespace

void MiniTransaction::include(const Pin& node) {
  const auto same = [&](const NodePage& page) { return &page.pin.frame() == &node.frame(); };
  if (std::ranges::none_of(nodes_, same)) nodes_.emplace_back().pin = node;
}

Pin MiniTransaction::include_new(PageId page, TreeId tree) {
  const auto same = [&](const NodePage& node) {
    return node.pin.alive() && node.pin.page() == page;
  };
  if (std::ranges::any_of(nodes_, same)) fail_damaged("page {} is in use but marked free", page);
  NodePage& node = nodes_.emplace_back();
  node.pin = context_.pool.acquire(page);
  node.edit.emplace(tree, 0);
  node.is_new = true;
  return node.pin;
}

void MiniTransaction::write_data(const PageVersion& current, size_t offset, ByteView bytes) {
  const auto [it, inserted] = data_.try_emplace(current.page);
  if (!inserted) fail_damaged("page {} has two owners", current.page);
  DataPage& data = it->second;
  data.offset = offset;
  data.bytes = bytes;
  if (current.lsn && bytes.size() < kPageSize) {
    data.pin = context_.pool.fix(current);
    data.base = current.lsn;
  } else {
    data.pin = context_.pool.acquire(current.page);
    plan_data(data);  // it depends on nothing, so the checksum is computed outside the latches
  }
}

void MiniTransaction::free(PageRange range) {
  while (range.count > 0) {
    const uint64_t count =
        std::min(range.count, kTombstoneSpan - (range.first.value() % kTombstoneSpan));
    freed_.push_back({range.first, count});
    range = {range.first + count, range.count - count};
  }
}

bool MiniTransaction::is_freed(PageId page) const {
  return std::ranges::any_of(freed_, [&](PageRange range) { return range.contains(page); });
}

// Waits only while it holds nothing. So it needs no order among the pages, and cannot deadlock with
// a descent, which waits for a child while it holds the parent.
void MiniTransaction::latch_all() {
  std::vector<Frame*> frames;
  for (const NodePage& node : nodes_) frames.push_back(&node.pin.frame());
  for (const auto& [page, data] : data_) frames.push_back(&data.pin.frame());
  for (const NodePage& node : nodes_) {
    if (node.pin.alive() && data_.contains(node.pin.page())) {
      fail_damaged("page {} is both a node and a data page", node.pin.page());
    }
  }

  for (size_t awaited = 0; latches_.size() < frames.size();) {
    latches_.clear();
    latches_.emplace_back(frames[awaited]->latch);
    for (size_t i = 0; i < frames.size(); ++i) {
      if (i == awaited) continue;
      ExclusiveLatch latch(frames[i]->latch, std::try_to_lock);
      if (!latch) {
        awaited = i;
        break;
      }
      latches_.push_back(std::move(latch));
    }
  }
}

bool MiniTransaction::begin() {
  const size_t records = nodes_.size() + data_.size() + freed_.size();
  const size_t bytes = (records * wal::kRecordHeaderSize) + (nodes_.size() * kMaxNodeImageBytes) +
                       (data_.size() * (kPageSize + kMaxStampBytes));
  if (bytes > wal::kMaxGroupBytes) fail(E2BIG, "a change to {} pages is too large", records);
  reservation_.emplace(context_.log, bytes, ignores_table_limit_ ? 0 : records,
                       leaves_room_ ? ring_kept_for_deletes(context_.log.layout()) : 0);
  latch_all();

  for (NodePage& node : nodes_) {
    if (!node.pin.alive()) return false;
    if (!node.is_new) node.edit.emplace(node.pin.node());
  }
  for (auto& [page, data] : data_) {
    if (data.base) plan_data(data);
  }
  return std::ranges::all_of(steps_, [](const Step& step) { return step(); });
}

void MiniTransaction::plan_data(DataPage& data) {
  const Frame& frame = data.pin.frame();
  ByteView result = data.bytes;
  if (result.size() < kPageSize) {
    if (data.base && (frame.kind != PageKind::kData || frame.lsn != data.base)) {
      fail_damaged("page {} is not the version that its file expects", data.pin.page());
    }
    data.result = data.base ? to_bytes(frame.bytes()) : Bytes(kPageSize);
    copy_bytes(data.bytes, MutableBytes(data.result).subspan(data.offset));
    result = data.result;
  }

  Record record{.page = data.pin.page(),
                .type = RecordType::kDataImage,
                .page_checksum = checksum(result),
                .payload = without_trailing_zeros(result)};
  if (data.base && !wants_image(frame)) {
    record.type = RecordType::kDataDelta;
    record.previous = data.base;
    record.argument = static_cast<uint16_t>(data.offset);
    record.payload = data.bytes;
  }
  data.written = {record.page_checksum, group_.add(record)};
  targets_.push_back(&data.pin);
}

MiniTransaction::NodePage& MiniTransaction::page_of(const Pin& node) {
  const auto found = std::ranges::find_if(
      nodes_, [&](const NodePage& page) { return &page.pin.frame() == &node.frame(); });
  FOSTERFS_CHECK(found != nodes_.end());
  return *found;
}

NodeEdit& MiniTransaction::edit(const Pin& node) {
  std::optional<NodeEdit>& edit = page_of(node).edit;
  FOSTERFS_CHECK(edit.has_value());
  return *edit;
}

MiniTransaction::DataWritten MiniTransaction::written(PageId data_page) const {
  const auto found = data_.find(data_page);
  FOSTERFS_CHECK(found != data_.end());
  return found->second.written;
}

void MiniTransaction::stamp(const Pin& leaf, size_t slot, size_t offset, PageId data_page) {
  page_of(leaf).stamps.push_back({slot, offset, written(data_page).group_offset});
}

void MiniTransaction::plan_node(NodePage& node) {
  const NodeEdit& planned = edit(node.pin);
  if ((!planned.changed() && node.stamps.empty()) || is_freed(node.pin.page())) return;
  for (NodeEdit::Stamp& stamp : node.stamps) stamp.distance = group_.size_bytes() - stamp.distance;
  const bool image = planned.needs_image() || wants_image(node.pin.frame());
  node.payload = planned.payload(image, node.stamps);
  group_.add({.previous = image ? Lsn() : node.pin.frame().lsn,
              .page = node.pin.page(),
              .type = image ? RecordType::kTreeImage : RecordType::kTreeDelta,
              .payload = node.payload});
  targets_.push_back(&node.pin);
}

void MiniTransaction::redo(const Record& record, const Pin& pin) {
  Frame& frame = pin.frame();
  apply_record(record, frame.bytes());
  frame.kind = record.kind();
  frame.lsn = record.lsn;
  frame.chain_length = static_cast<uint8_t>(record.is_image() ? 1 : frame.chain_length + 1);
  frame.content = Frame::Content::kLoaded;
  context_.pool.mark_dirty(pin);
}

void MiniTransaction::commit() {
  FOSTERFS_CHECK(reservation_.has_value());
  for (NodePage& node : nodes_) plan_node(node);
  for (const PageRange& range : freed_) {
    group_.add({.page = range.first, .argument = static_cast<uint16_t>(range.count)});
  }
  if (group_.size_bytes() > 0) {
    context_.log.append(*reservation_, group_);
    // The batch has happened. If memory cannot follow the log, the process must stop.
    [&]() noexcept {
      for (size_t i = 0; i < targets_.size(); ++i) redo(group_.records()[i], *targets_[i]);
      // Before the free-space map is unlatched, which lets the pages be claimed again.
      for (const PageRange& range : freed_) context_.pool.discard(range);
      for (const auto& action : on_commit_) action();
    }();
  }
  latches_.clear();
  reservation_.reset();
}

}  // namespace fosterfs
