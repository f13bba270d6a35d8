#include "src/base/checksum.h"
#include "tests/fuzz/specimen.h"
#include "tests/fuzz/target.h"
#include "wal/block_reader.h"
#include "wal/checkpoint.h"

namespace fosterfs::fuzz {
namespace {

using wal::kBlockHeaderSize;
using wal::kRecordHeaderSize;

constexpr size_t kChecksumSize = 8;
constexpr size_t kRecordBytesOffset = 56;  // in a block's header
constexpr size_t kPayloadSizeOffset = 32;  // in a record's header

wal::Checkpoint checkpoint_of(const Specimen& specimen) {
  const wal::Layout layout(specimen.superblock);
  return wal::CheckpointSlots(*specimen.log, layout).load();
}

// Gives the records in `block` valid checksums, as far as their sizes lead.
void reseal_records(MutableBytes block, Lsn start, uint64_t seed) {
  for (size_t at = kBlockHeaderSize; at + kRecordHeaderSize <= block.size();) {
    const size_t size = kRecordHeaderSize + load_le<uint16_t>(&block[at + kPayloadSizeOffset]);
    if (at + size > block.size()) return;
    const ByteView record = block.subspan(at, size);
    Bytes covered;
    Encoder(covered)
        .u64(start.value() + at)
        .raw(record.first(kRecordHeaderSize).subspan(kChecksumSize))
        .u64(checksum(record.subspan(kRecordHeaderSize)));
    store_le(&block[at], checksum(covered, seed));
    at += size;
  }
}

// Takes one block, which has no padding, off the input. Returns it resealed and padded.
Bytes take_block(Decoder& in, uint64_t seed) {
  Bytes block = to_bytes(in.raw(kBlockHeaderSize));
  const auto record_bytes = load_le<uint64_t>(&block[kRecordBytesOffset]);
  Encoder(block).raw(in.raw(std::min<uint64_t>(record_bytes, in.rest().size())));
  store_le(block.data(),
           checksum(ByteView(block).first(kBlockHeaderSize).subspan(kChecksumSize), seed));
  if (const auto header = wal::BlockHeader::decode(block, seed)) {
    reseal_records(block, header->start, seed);
  }
  block.resize(round_up(block.size(), kPageSize));
  return block;
}

uint64_t ring_offset(const wal::Layout& layout, Lsn lsn) {
  return layout.slot_offset(2) + (lsn.value() % layout.ring_bytes());
}

// The blocks that a restart of the specimen reads, without their padding.
Bytes log_tail() {
  const Specimen specimen = Specimen::crashed();
  const wal::Layout layout(specimen.superblock);
  wal::BlockReader reader(*specimen.log, layout, checkpoint_of(specimen).begin.lsn);
  Bytes tail;
  while (const auto block = reader.next()) {
    size_t size = kBlockHeaderSize;
    for (const Record& record : block->records) size += wal::encoded_size(record);
    Encoder(tail).raw(specimen.log->peek(ring_offset(layout, block->begin), size));
  }
  FOSTERFS_CHECK(!tail.empty());
  return tail;
}

std::vector<Bytes> block_seeds() { return {log_tail()}; }

void decode_block(ByteView input) {
  Decoder in(input, "input");
  const Bytes block = take_block(in, 0);
  const auto header = wal::BlockHeader::decode(block, 0);
  in.require(header && header->size() == block.size());
  const ByteView used = ByteView(block).first(kBlockHeaderSize + header->record_bytes);
  wal::PageTable table;
  for (size_t at = kBlockHeaderSize; at < used.size();) {
    const auto record = wal::decode_record(used.subspan(at), header->start + at, 0);
    in.require(record.has_value());
    table.note({&*record, 1}, wal::Stage::kPending);
    at += wal::encoded_size(*record);
  }
  // Whatever analysis takes in, the next checkpoint must be able to record.
  const wal::Checkpoint next{.pages = table.snapshot()};
  FOSTERFS_CHECK(table.pending() == table.size());
  FOSTERFS_CHECK(succeeds(
      [&] { FOSTERFS_CHECK(wal::decode_checkpoint(wal::encode_checkpoint(next, kMiB)) == next); }));
}

Bytes checkpoint_body() {
  wal::Checkpoint checkpoint = checkpoint_of(Specimen::crashed());
  checkpoint.restored = {{PageId(0), 256}, {PageId(512), 256}};
  return wal::encode_checkpoint(checkpoint, kMiB);
}

std::vector<Bytes> checkpoint_seeds() { return {checkpoint_body()}; }

void decode_checkpoint(ByteView input) {
  const wal::Checkpoint checkpoint = wal::decode_checkpoint(input);
  FOSTERFS_CHECK(wal::decode_checkpoint(wal::encode_checkpoint(checkpoint, kGiB)) == checkpoint);
}

std::vector<Bytes> for_each_usage(ByteView rest) {
  std::vector<Bytes> seeds(kUsages);
  for (uint8_t usage = 0; usage < kUsages; ++usage) seeds[usage] = prefixed(usage, rest);
  return seeds;
}

std::vector<Bytes> volume_blocks_seeds() { return for_each_usage(log_tail()); }

// A usage, and the blocks that follow the checkpoint.
void use_with_blocks(ByteView input) {
  Decoder in(input, "input");
  const auto usage = static_cast<Usage>(in.u8() % kUsages);
  const Specimen specimen = Specimen::crashed();
  const wal::Layout layout(specimen.superblock);
  uint64_t offset = ring_offset(layout, checkpoint_of(specimen).begin.lsn);
  while (in.rest().size() >= kBlockHeaderSize) {
    const Bytes block = take_block(in, layout.seed());
    in.require(offset + block.size() <= specimen.log->size());
    specimen.log->poke(offset, block);
    offset += block.size();
  }
  use(specimen, usage);
}

std::vector<Bytes> volume_checkpoint_seeds() {
  Bytes newest;
  Encoder(newest).u64(1000).raw(checkpoint_body());
  return for_each_usage(newest);
}

// A usage, and the sequence number and the body of the checkpoint in the first slot.
void use_with_checkpoint(ByteView input) {
  Decoder in(input, "input");
  const auto usage = static_cast<Usage>(in.u8() % kUsages);
  const Specimen specimen = Specimen::crashed();
  const wal::Layout layout(specimen.superblock);
  const uint64_t sequence = in.u64();
  in.require(in.rest().size() < layout.slot_bytes() / 2);
  Bytes slot;
  Encoder(slot).u64(0).raw(as_bytes("FCKP")).u32(in.rest().size()).u64(sequence).raw(in.rest());
  store_le(slot.data(), checksum(ByteView(slot).subspan(kChecksumSize), layout.seed()));
  specimen.log->poke(layout.slot_offset(0), slot);
  use(specimen, usage);
}

}  // namespace

std::vector<Mode> log_modes() {
  return {{"block", block_seeds, decode_block},
          {"checkpoint", checkpoint_seeds, decode_checkpoint},
          {"volume_blocks", volume_blocks_seeds, use_with_blocks, true},
          {"volume_checkpoint", volume_checkpoint_seeds, use_with_checkpoint, true}};
}

}  // namespace fosterfs::fuzz
