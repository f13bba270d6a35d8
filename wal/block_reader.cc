#include "wal/block_reader.h"

#include <cstring>

#include "src/base/error.h"

namespace fosterfs::wal {

BlockReader::BlockReader(Device& device, const Layout& layout, Lsn from)
    : device_(device), layout_(layout), position_(from) {}

ByteView BlockReader::fetch(size_t skip, size_t size) {
  const Lsn from = position_ + skip;
  const uint64_t offset =
      from < buffered_from_ ? buffered_.size() : layout_.distance(buffered_from_, from);
  const ByteView held = buffered_.subspan(std::min<uint64_t>(offset, buffered_.size()));
  if (held.size() >= size) return held;

  if (!held.empty()) std::memmove(buffer_.data(), held.data(), held.size());
  buffered_ = {};
  size_t wanted = std::max(size, read_ahead_);
  const auto read_up_to = [&](size_t end) {
    layout_.read_ring(device_, from + held.size(), buffer_.bytes().first(end).subspan(held.size()));
  };
  try {
    read_up_to(wanted);
  } catch (const Error&) {
    // A bad sector matters only if it is needed. Disks are slow to fail, so it is met less often.
    if (wanted == size) throw;
    read_ahead_ = kPageSize;
    wanted = size;
    read_up_to(wanted);
  }
  read_ahead_ = std::min(2 * read_ahead_, buffer_.size());
  buffered_ = buffer_.bytes().first(wanted);
  buffered_from_ = from;
  return buffered_;
}

bool BlockReader::decode_records(const BlockHeader& header, ByteView bytes) {
  records_.clear();
  const ByteView used = bytes.first(kBlockHeaderSize + header.record_bytes);
  for (size_t at = kBlockHeaderSize; at < used.size(); at += encoded_size(records_.back())) {
    const auto record = decode_record(used.subspan(at), header.start + at, layout_.seed());
    if (!record) return false;
    records_.push_back(*record);
  }
  return true;
}

std::optional<Block> BlockReader::next() {
  const auto header = BlockHeader::decode(fetch(0, kPageSize), layout_.seed());
  if (!header || header->begin != position_ || layout_.distance(position_, header->start) != 0 ||
      !decode_records(*header, fetch(0, header->size()))) {
    return std::nullopt;
  }
  bytes_ = fetch(0, header->size()).first(header->size());
  position_ = header->end();
  epoch_ = header->epoch;
  return Block{header->begin, position_, header->time, header->consistent, records_};
}

bool BlockReader::durable_beyond() {
  for (size_t skip = 0; skip <= layout_.window_bytes() + kMaxBlockBytes; skip += kPageSize) {
    try {
      const auto header = BlockHeader::decode(fetch(skip, kPageSize), layout_.seed());
      if (header && header->durable > position_) return true;
    } catch (const Error& error) {
      // A bad sector proves nothing, and the log mends it when it gets there.
      if (error.kind() == ErrorKind::kMemberDead || error.is_shortage()) throw;
    }
  }
  return false;
}

}  // namespace fosterfs::wal
