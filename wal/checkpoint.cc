#include "wal/checkpoint.h"

#include <utility>

#include "src/base/checksum.h"
#include "src/base/encoding.h"

namespace fosterfs::wal {
namespace {

constexpr uint32_t kSlotMagic = 0x504b4346;  // "FCKP"
constexpr size_t kSlotHeaderSize = 24;
constexpr size_t kMaxRestoredRanges = 4096;
constexpr size_t kMaxHotPages = size_t{1} << 20;
constexpr size_t kMaxVarintSize = 10;
constexpr uint64_t kMaxPageId = uint64_t{1} << 62;
// A sequence number that wrapped around would keep its slot from being written again.
constexpr uint64_t kSequenceLimit = uint64_t{1} << 63;

// Ascending page ids are stored as the gap from the one before.
PageId decode_gap(Decoder& in, PageId previous) {
  const uint64_t gap = in.varint();
  in.require(gap < kMaxPageId - previous.value());
  return previous + gap;
}

// LSNs of neighbouring pages are mostly close, in either direction.
uint64_t zigzag(Lsn lsn, Lsn base) {
  return lsn >= base ? (lsn - base) * 2 : ((base - lsn) * 2) - 1;
}

Lsn unzigzag(uint64_t code, Lsn base) {
  return code % 2 == 0 ? base + (code / 2) : Lsn(base.value() - (code / 2) - 1);
}

void encode_pages(Encoder& out, std::span<const PageState> pages) {
  out.varint(pages.size());
  PageState previous;
  for (const PageState& state : pages) {
    out.varint(state.page - previous.page).varint(zigzag(state.last, previous.last));
    out.varint(state.last - state.image);
    out.u8((static_cast<unsigned>(state.kind) << 4) | static_cast<unsigned>(state.stage));
    previous = state;
  }
}

std::vector<PageState> decode_pages(Decoder& in) {
  std::vector<PageState> pages;
  PageState state;
  for (uint64_t count = in.varint(); count > 0; --count) {
    const PageId page = decode_gap(in, state.page);
    const Lsn last = unzigzag(in.varint(), state.last);
    const uint64_t chain_span = in.varint();
    const uint8_t flags = in.u8();
    const auto kind = static_cast<PageKind>(flags >> 4);
    const auto stage = static_cast<Stage>(flags & 0x0f);
    in.require(page > state.page && chain_span < last.value() && stage <= Stage::kSettled);
    in.require(last < kLsnLimit && (kind == PageKind::kTree || kind == PageKind::kData));
    state = {page, last, Lsn(last.value() - chain_span), kind, stage};
    pages.push_back(state);
  }
  return pages;
}

}  // namespace

Lsn Checkpoint::oldest_needed() const {
  Lsn oldest = begin.lsn;
  for (const PageState& state : pages) {
    if (state.stage <= Stage::kDirty) oldest = std::min(oldest, state.image);
  }
  return oldest;
}

Bytes encode_checkpoint(const Checkpoint& checkpoint, size_t capacity) {
  Bytes bytes;
  Encoder out(bytes);
  out.u64(checkpoint.begin.lsn.value()).u64(checkpoint.begin.epoch);
  out.u64(checkpoint.archived.value());
  encode_pages(out, checkpoint.pages);

  const size_t ranges = std::min(checkpoint.restored.size(), kMaxRestoredRanges);
  out.u64(checkpoint.restore_generation).varint(ranges);
  PageId previous;
  for (const PageRange& range : std::span(checkpoint.restored).first(ranges)) {
    out.varint(range.first - previous).varint(range.count);
    previous = range.end();
  }
  if (bytes.size() + kMaxVarintSize > capacity) {
    fail(EFBIG, "a checkpoint of {} pages does not fit its slot", checkpoint.pages.size());
  }

  const size_t room = ((capacity - bytes.size()) / kMaxVarintSize) - 1;
  const size_t hot = std::min({checkpoint.hot_pages.size(), room, kMaxHotPages});
  out.varint(hot);
  previous = {};
  for (const PageId page : std::span(checkpoint.hot_pages).first(hot)) {
    out.varint(page - previous);
    previous = page;
  }
  return bytes;
}

Checkpoint decode_checkpoint(ByteView bytes) {
  Decoder in(bytes, "checkpoint");
  Checkpoint checkpoint;
  checkpoint.begin = {Lsn(in.u64()), in.u64()};
  in.require(checkpoint.begin.lsn >= kFirstLsn && checkpoint.begin.lsn.value() % kPageSize == 0);
  in.require(checkpoint.begin.lsn < kLsnLimit);
  checkpoint.archived = Lsn(in.u64());
  checkpoint.pages = decode_pages(in);

  checkpoint.restore_generation = in.u64();
  const uint64_t ranges = in.varint();
  in.require(ranges <= kMaxRestoredRanges);
  for (PageId end; checkpoint.restored.size() < ranges;) {
    const PageId first = decode_gap(in, end);
    end = decode_gap(in, first);
    checkpoint.restored.push_back({first, end - first});
  }

  const uint64_t hot = in.varint();
  in.require(hot <= kMaxHotPages);
  for (PageId previous; checkpoint.hot_pages.size() < hot; previous = checkpoint.hot_pages.back()) {
    checkpoint.hot_pages.push_back(decode_gap(in, previous));
    in.require(checkpoint.hot_pages.back() > previous);
  }
  return checkpoint;
}

std::optional<CheckpointSlots::Found> CheckpointSlots::read_copy(Device& copy, size_t index) const {
  try {
    const AlignedBuffer first(kPageSize);
    copy.read_at(layout_.slot_offset(index), first.bytes());
    Decoder in(first.bytes(), "checkpoint");
    const uint64_t expected = in.u64();
    in.require(in.u32() == kSlotMagic);
    const size_t size = kSlotHeaderSize + in.u32();
    const uint64_t sequence = in.u64();
    in.require(size <= layout_.slot_bytes() && sequence > 0 && sequence < kSequenceLimit);

    AlignedBuffer whole(round_up(size, kPageSize));
    copy.read_at(layout_.slot_offset(index), whole.bytes());
    const ByteView used = whole.bytes().first(size);
    in.require(checksum(used.subspan(sizeof expected), layout_.seed()) == expected);
    Checkpoint checkpoint = decode_checkpoint(used.subspan(kSlotHeaderSize));
    return Found{sequence, std::move(checkpoint), std::move(whole)};
  } catch (const Error& error) {
    const bool bad_slot = error.is_damage() || error.kind() == ErrorKind::kPassing;
    if (error.is_shortage() || (!bad_slot && mirror_.copies().size() == 1)) throw;
    return std::nullopt;
  }
}

std::optional<CheckpointSlots::Found> CheckpointSlots::read_slot(size_t index) {
  std::optional<Found> best;
  std::vector<std::pair<std::shared_ptr<Device>, uint64_t>> sequences;
  for (const std::shared_ptr<Device>& copy : mirror_.copies()) {
    std::optional<Found> found = read_copy(*copy, index);
    sequences.emplace_back(copy, found ? found->sequence : 0);
    if (found && (!best || found->sequence > best->sequence)) best = std::move(found);
  }
  if (!best) return std::nullopt;
  for (const auto& [copy, sequence] : sequences) {
    if (sequence != best->sequence) repairs_.push_back({copy, index});
  }
  slots_[index] = {best->sequence, best->checkpoint.begin.lsn, best->checkpoint.oldest_needed()};
  return best;
}

void CheckpointSlots::mend() {
  for (const auto& [copy, index] : std::exchange(repairs_, {})) {
    const std::optional<Found> best = read_slot(index);
    if (!best) continue;
    const WriteOp op{layout_.slot_offset(index), best->bytes.bytes()};
    mirror_.mend(*copy, {&op, 1});
  }
  repairs_.clear();
}

Checkpoint CheckpointSlots::load() {
  std::optional<Found> newest = read_slot(0);
  if (auto other = read_slot(1); other && (!newest || other->sequence > newest->sequence)) {
    newest = std::move(other);
  }
  if (!newest) fail(kDamaged, "{}: both checkpoints of the log are damaged", mirror_.path());
  return std::move(newest->checkpoint);
}

void CheckpointSlots::write(const Checkpoint& checkpoint) {
  write_slot(slots_[1].sequence < slots_[0].sequence ? 1 : 0, checkpoint, layout_.slot_bytes());
}

// Slot 0 begins at the same place in every log, so a restart finds it whichever size is recorded.
void CheckpointSlots::shrink(const Layout& smaller, FunctionRef<void()> change_layout) {
  const Checkpoint checkpoint = load();
  repairs_.clear();  // both slots are about to be written
  write_slot(0, checkpoint, smaller.slot_bytes());
  change_layout();
  slots_[1] = {};
  write(checkpoint);
}

void CheckpointSlots::write_slot(size_t index, const Checkpoint& checkpoint, uint64_t slot_bytes) {
  const uint64_t sequence = std::max(slots_[0].sequence, slots_[1].sequence) + 1;
  const Bytes body = encode_checkpoint(checkpoint, slot_bytes - kSlotHeaderSize);
  Bytes header;
  Encoder(header).u64(0).u32(kSlotMagic).u32(body.size()).u64(sequence);

  const size_t size = header.size() + body.size();
  const AlignedBuffer buffer(round_up(size, kPageSize));
  copy_bytes(header, buffer.bytes());
  copy_bytes(body, buffer.bytes().subspan(header.size()));
  zero_bytes(buffer.bytes().subspan(size));
  store_le(buffer.data(),
           checksum(buffer.bytes().first(size).subspan(sizeof(uint64_t)), layout_.seed()));
  const WriteOp op{layout_.slot_offset(index), buffer.bytes()};
  mirror_.write({&op, 1});
  slots_[index] = {sequence, checkpoint.begin.lsn, checkpoint.oldest_needed()};
}

}  // namespace fosterfs::wal
