#include "fs/host/signature.h"

#include <blkid.h>
#include <fcntl.h>
#include <unistd.h>

#include <memory>

#include "fs/host/paths.h"
#include "src/base/error.h"
#include "src/io/file_descriptor.h"
#include "src/io/file_device.h"

namespace fosterfs {
namespace {

class Probe {
 public:
  Probe(const std::string& path, int access)
      : path_(path),
        fd_(::open(path.c_str(), access | O_CLOEXEC)),
        probe_(blkid_new_probe(), blkid_free_probe) {
    if (!fd_ || !probe_ || blkid_probe_set_device(probe_.get(), fd_.get(), 0, 0) != 0) {
      fail_errno("cannot look for signatures on {}", path);
    }
    blkid_probe_enable_superblocks(probe_.get(), 1);
    blkid_probe_set_superblocks_flags(
        probe_.get(), BLKID_SUBLKS_TYPE | BLKID_SUBLKS_MAGIC | BLKID_SUBLKS_BADCSUM);
    blkid_probe_enable_partitions(probe_.get(), 1);
    blkid_probe_set_partitions_flags(probe_.get(), BLKID_PARTS_MAGIC | BLKID_PARTS_FORCE_GPT);
  }

  // Moves to the next signature, if there is one.
  bool next() {
    const int result = blkid_do_probe(probe_.get());
    if (result < 0) fail(EIO, "cannot read {} to look for signatures", path_);
    return result == 0;
  }

  // Empty if the signature has no such value.
  std::string value(const char* name) {
    const char* text = nullptr;
    return blkid_probe_lookup_value(probe_.get(), name, &text, nullptr) == 0 ? text : "";
  }

  void wipe() {
    if (blkid_do_wipe(probe_.get(), /*dryrun=*/0) != 0 || ::fsync(fd_.get()) != 0) {
      fail_errno("cannot erase a signature on {}", path_);
    }
  }

 private:
  std::string path_;
  FileDescriptor fd_;
  std::unique_ptr<blkid_struct_probe, void (*)(blkid_probe)> probe_;
};

}  // namespace

Superblock peek_superblock(const std::string& path, Duration io_timeout) {
  const auto device =
      open_device(path, {.read_only = true, .io_timeout = io_timeout, .lock = false});
  return read_superblock(*device).newest;
}

bool is_member_device(const std::string& path) {
  try {
    const PathKind kind = path_kind(path);
    if (kind != PathKind::kFile && kind != PathKind::kBlockDevice) return false;
    peek_superblock(path, DeviceOptions().io_timeout);
    return true;
  } catch (const Error&) {
    return false;
  }
}

std::string foreign_signature(const std::string& path) {
  Probe probe(path, O_RDONLY);
  if (!probe.next()) return "";
  const std::string type = probe.value("TYPE");
  return type.empty() ? fmt::format("a partition table ({})", probe.value("PTTYPE"))
                      : fmt::format("a file system or other signature ({})", type);
}

void wipe_signatures(const std::string& path) {
  // Far more than a real device has: ZFS, with the most, keeps 128 in each of its four labels.
  constexpr int kMaxSignatures = 2048;
  Probe probe(path, O_RDWR);
  for (int wiped = 0; probe.next(); ++wiped) {
    if (wiped == kMaxSignatures) fail(EIO, "the signatures on {} do not go away", path);
    probe.wipe();
  }
}

}  // namespace fosterfs
