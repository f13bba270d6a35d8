#include <fcntl.h>

#include "src/base/error.h"
#include "src/io/file_device.h"
#include "src/io/file_util.h"

namespace fosterfs {
namespace {

void fill_image(FileDescriptor file, const std::string& path, uint64_t size, bool preallocate) {
  const auto length = static_cast<off_t>(size);
  if (ftruncate(file.get(), length) != 0) fail_errno("cannot make {} hold {} bytes", path, size);
  // Reserving the space first gives long extents, and an early ENOSPC. The zeros are needed all the
  // same: the first write to a reserved extent would wait for the host file system's journal.
  if (preallocate && size > 0 && fallocate(file.get(), 0, 0, length) != 0 && errno != EOPNOTSUPP) {
    fail_errno("cannot reserve {} bytes for {}", size, path);
  }
  PacedWriter writer(std::move(file), path);
  if (preallocate) {
    const Bytes zeros(kMiB);
    for (uint64_t done = 0; done < size; done += zeros.size()) {
      writer.append(ByteView(zeros).first(std::min<uint64_t>(zeros.size(), size - done)));
    }
  }
  writer.finish();
}

}  // namespace

void create_image(const std::string& path, uint64_t size, bool preallocate) {
  if (!std::in_range<off_t>(size)) fail(EFBIG, "cannot make {} hold {} bytes", path, size);
  FileDescriptor file(open(path.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600));
  if (!file) fail_errno("cannot create {}", path);
  try {
    fill_image(std::move(file), path, size, preallocate);
    flush_parent_directory(path);
  } catch (...) {
    unlink(path.c_str());
    throw;
  }
}

}  // namespace fosterfs
