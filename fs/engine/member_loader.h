#pragma once

#include "fs/engine/pool/page_loader.h"
#include "restore/page_reader.h"

namespace fosterfs {

// Loads the pool's pages from a volume's members.
class MemberLoader final : public PageLoader {
 public:
  MemberLoader(restore::PageReader& reader, const wal::Log& log) : reader_(reader), log_(log) {}

  Loaded load(const PageVersion& expected, MutableBytes into) override {
    const restore::PageReader::Result result = reader_.read(expected, into);
    return {result.lsn, result.needs_write};
  }
  bool load_unverified(std::span<const PageId> pages, std::span<const MutableBytes> into) override {
    return reader_.read_raw(pages, into);
  }
  std::optional<Lsn> verify(const PageVersion& expected, ByteView bytes) const override {
    return reader_.verify(expected, bytes);
  }
  bool has_whole_device() const override { return reader_.has_whole_device(); }
  bool can_write_back() const override { return log_.writable(); }

 private:
  restore::PageReader& reader_;
  const wal::Log& log_;
};

}  // namespace fosterfs
