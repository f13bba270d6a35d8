// What image files and the directory store share.
#pragma once

#include <string>

#include "src/base/bytes.h"
#include "src/base/function_ref.h"
#include "src/io/deadline.h"
#include "src/io/file_descriptor.h"
#include "src/io/space_reserve.h"

namespace fosterfs {

// Repeats `attempt`, with pauses, until it returns true. Throws EBUSY at the deadline.
void wait_until_free(const std::string& path, const Deadline& deadline,
                     FunctionRef<bool()> attempt);

// Takes an flock() of kind LOCK_SH or LOCK_EX. It lasts until every copy of `file` is closed.
void lock_file(const FileDescriptor& file, int kind, const std::string& path,
               const Deadline& deadline);

// Makes the directory entry of `path` durable.
void flush_parent_directory(const std::string& path);

// Writes a file from its start, and sends it to the disk as it goes. So a big file neither fills
// the page cache nor ends in one long flush, which would hold up a log on the same disk.
class PacedWriter {
 public:
  // It draws on `reserve`, if there is one, when the disk is full.
  PacedWriter(FileDescriptor file, std::string path, SpaceReserve* reserve = nullptr)
      : file_(std::move(file)), path_(std::move(path)), reserve_(reserve) {}

  void append(ByteView bytes);
  // Makes the content durable.
  void finish();

 private:
  static constexpr uint64_t kWindow = 2 * kMiB;

  void pace();
  void write_out(uint64_t offset, unsigned flags);

  FileDescriptor file_;
  std::string path_;
  SpaceReserve* reserve_;
  uint64_t size_ = 0;
};

}  // namespace fosterfs
