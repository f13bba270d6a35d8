// A small volume with every kind of record, to be damaged and then used.
#pragma once

#include "src/member/superblock.h"
#include "tests/support/memory_device.h"
#include "tests/support/memory_store.h"

namespace fosterfs::fuzz {

struct Specimen {
  // Each is a fresh copy.
  static Specimen closed();
  // Killed after some changes that only the log holds.
  static Specimen crashed();

  Superblock superblock;  // the log's
  std::shared_ptr<testing::MemoryDevice> data;
  std::shared_ptr<testing::MemoryDevice> log;
  std::shared_ptr<testing::MemoryStore> archive;
};

enum class Usage : uint8_t {
  kReadOnly,
  kReadWrite,
  kRestore,  // without the data device at first
};
inline constexpr uint8_t kUsages = 3;

// Mounts it, checks it, reads and changes its files, lets the jobs run, and unmounts. It goes on
// past errors where it can, and throws at the end if there was any.
void use(const Specimen& specimen, Usage usage);

}  // namespace fosterfs::fuzz
