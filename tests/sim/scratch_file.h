#pragma once

#include <sys/stat.h>

#include "fs/posix/file_system.h"

namespace fosterfs::sim {

// A file without a name, for a load that the model need not know of. It must not outlive its mount.
class ScratchFile {
 public:
  static constexpr size_t kPieceBytes = 256 * kKiB;

  explicit ScratchFile(FileSystem& fs)
      : fs_(fs), inode_(fs.tmpfile(kRootInode, S_IFREG | 0600, {}).inode) {}
  ~ScratchFile() { fs_.forget(inode_, 1); }
  ScratchFile(const ScratchFile&) = delete;
  ScratchFile& operator=(const ScratchFile&) = delete;

  // With other bytes each time.
  void write_piece(uint64_t index) {
    fs_.write(inode_, index * kPieceBytes, Bytes(kPieceBytes, 1 + (++writes_ % 255)));
  }

 private:
  FileSystem& fs_;
  const InodeId inode_;
  uint64_t writes_ = 0;
};

}  // namespace fosterfs::sim
