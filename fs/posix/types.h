// What callers of FileSystem pass and receive.
#pragma once

#include <optional>
#include <string_view>

#include "src/base/bytes.h"
#include "src/base/ids.h"

namespace fosterfs {

inline constexpr InodeId kRootInode{1};

inline constexpr size_t kMaxNameSize = 255;                 // ENAMETOOLONG
inline constexpr size_t kMaxSymlinkSize = 4095;             // ENAMETOOLONG
inline constexpr uint64_t kMaxFileSize = (1ULL << 63) - 1;  // EFBIG
inline constexpr uint32_t kMaxLinks = (1U << 31) - 1;       // EMLINK
inline constexpr size_t kMaxWriteSize = kMiB;               // EINVAL
inline constexpr size_t kMaxXattrNameSize = 255;            // ERANGE
inline constexpr size_t kMaxXattrSize = 64 * kKiB;  // E2BIG, for a value or the list of names

// As in a timespec.
struct Timestamp {
  int64_t seconds = 0;
  uint32_t nanoseconds = 0;

  auto operator<=>(const Timestamp&) const = default;
};

struct Owner {
  uint32_t uid = 0;
  uint32_t gid = 0;

  bool operator==(const Owner&) const = default;
};

struct Attributes {
  InodeId inode;
  uint32_t mode = 0;  // type and permissions, as in st_mode
  uint32_t links = 0;
  Owner owner;
  uint64_t device = 0;  // st_rdev
  uint64_t size = 0;
  uint64_t blocks = 0;  // of 512 bytes
  Timestamp atime;
  Timestamp mtime;
  Timestamp ctime;
  uint64_t change_count = 0;  // grows with every change but that of atime by reading
  // Its record is lost, so only the inode and the type are true. They must not be cached.
  bool lost = false;

  bool operator==(const Attributes&) const = default;
};

// What decides who may open the root directory.
struct RootSummary {
  Attributes attributes;
  std::optional<Bytes> access_acl;
  bool current = false;  // If not, the root could not be read, and this is the last that is known.
};

// Whether a request clears the set-user-ID bit, and the set-group-ID bit of a file that its group
// may execute.
enum class SetIdBits : uint8_t { kKeep, kClear };

// What FileSystem::setattr changes. The ctime always becomes the present, and so does the mtime if
// a size is given without one.
struct AttributeChange {
  // Stands for the present, like UTIME_NOW.
  static constexpr Timestamp kNow{0, UINT32_MAX};

  std::optional<uint32_t> mode;  // the type bits are ignored
  std::optional<uint32_t> uid;
  std::optional<uint32_t> gid;
  std::optional<uint64_t> size;
  std::optional<Timestamp> atime;
  std::optional<Timestamp> mtime;
  SetIdBits set_id = SetIdBits::kKeep;
};

enum class RenameMode : uint8_t {
  kReplace,
  kNoReplace,
  kExchange,
};

struct RenameOptions {
  RenameMode mode = RenameMode::kReplace;
  // Leaves a character device 0:0 with this owner under the old name. Not with kExchange.
  std::optional<Owner> whiteout;
};

enum class FallocateMode : uint8_t {
  kReserve,  // gives pages to the holes in the range
  kPunch,    // makes the range a hole, and always keeps the size
  kZero,     // both, in the other order
};

struct FallocateOptions {
  FallocateMode mode = FallocateMode::kReserve;
  bool keep_size = false;
  SetIdBits set_id = SetIdBits::kKeep;
};

enum class XattrMode : uint8_t { kCreateOrReplace, kCreate, kReplace };

enum class SeekTarget : uint8_t { kData, kHole };

struct DirectoryEntry {
  std::string_view name;
  InodeId inode;
  uint32_t type = 0;    // the S_IFMT bits of its mode
  uint64_t cookie = 0;  // a listing that resumes from it goes on with the next entry
};

// In pages of kPageSize.
struct FileSystemUsage {
  uint64_t total_pages = 0;
  uint64_t free_pages = 0;
  uint64_t available_pages = 0;
  uint64_t used_inodes = 0;
  uint64_t free_inodes = 0;  // an estimate, as inodes take space like anything else
};

enum class AtimePolicy : uint8_t {
  kNever,     // noatime
  kRelative,  // relatime: if it is not after mtime and ctime, or is a day old
  kStrict,    // strictatime
};

struct FileSystemOptions {
  AtimePolicy atime = AtimePolicy::kRelative;
  bool directory_atime = true;  // false for nodiratime
};

}  // namespace fosterfs
