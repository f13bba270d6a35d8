#pragma once

#include <chrono>
#include <optional>
#include <string>
#include <vector>

#include "src/base/bytes.h"
#include "src/base/ids.h"
#include "src/member/features.h"

namespace fosterfs {

class Device;

inline constexpr uint32_t kFormatVersion = 1;
inline constexpr size_t kMaxMemberPath = 2048;
inline constexpr size_t kMaxLabel = 255;
inline constexpr uint64_t kMaxDeviceBytes = uint64_t{1} << 62;
// The start of the data device and of the log is set aside for the two superblock copies.
inline constexpr uint64_t kSuperblockArea = 128 * kKiB;

enum class Role : uint8_t { kData = 1, kLog = 2, kArchive = 3 };
enum class MemberState : uint8_t { kCurrent = 1, kFailed = 2, kRestoring = 3 };

const char* role_name(Role role);

struct Member {
  Role role = Role::kData;
  MemberState state = MemberState::kCurrent;
  uint64_t generation = 0;  // no two devices of a volume are ever given the same one
  std::string path;         // where it was last seen

  bool operator==(const Member&) const = default;
};

// One writable mount of a volume. Two copies of a volume count the same epochs and issue the same
// LSNs, so only the nonce tells their mounts apart.
struct MountStamp {
  uint64_t epoch = 0;
  uint64_t nonce = 0;
  Lsn begin;  // where the log ended when this mount began

  bool operator==(const MountStamp&) const = default;
};

// How many stamps a superblock keeps. Every run holds one of the archive's, so those keep fewer.
constexpr size_t max_mount_stamps(Role role) { return role == Role::kArchive ? 8 : 48; }

// What every member says of itself and of its volume. The log's copy is the authority; in the
// others the member list is only a hint for finding the log.
struct Superblock {
  VolumeId volume;
  Role role = Role::kData;  // of the member that holds this copy
  uint64_t generation = 0;  // likewise

  uint64_t sequence = 0;  // grows with each update, to tell the newer of the two copies
  uint64_t epoch = 0;     // grows with each writable mount
  uint64_t last_generation = 0;
  uint64_t log_salt = 0;  // keeps file content that lies in the log from passing for a log block
  uint64_t data_pages = 0;
  uint64_t log_bytes = 0;
  uint64_t restore_pages = 0;  // while the data device is restoring: it lacks only pages below this
  std::chrono::seconds retain{0};
  uint64_t archive_limit = 0;  // in bytes; zero for none
  std::string label;
  std::vector<Member> members;  // at least one of each role
  // Only in a run that was made from memory after the log had failed: how far that was durable.
  Lsn rescued_through;
  Features features;

  // The rest are annotations. A release that does not know one drops it when it next writes the
  // superblock, so each must be safe to lose, and none can outlive such a release's mount.

  // The data device before the present one, for as long as that is not whole. If it is current it
  // still takes every write. If it has failed, it is a last resort for pages that the archive
  // lacks.
  std::optional<Member> former_data;
  uint64_t former_data_pages = 0;  // the size that the volume had on it
  // Since this epoch, every mount has kept count of the pages that are reserved and unwritten.
  uint64_t counting_since = 0;
  // The last time that history was given up for lack of room, while that shortage lasts: the
  // earliest moment that was left, in nanoseconds since 1970, and the bytes that it freed.
  uint64_t history_cut_at = 0;
  uint64_t history_cut_bytes = 0;
  // The latest writable mounts, oldest first, with none left out. Encoding keeps the newest that
  // max_mount_stamps() allows.
  std::vector<MountStamp> lineage;

  // The first member with that role.
  const Member& member(Role wanted) const;
  Member& member(Role wanted);
  bool operator==(const Superblock&) const = default;
};

Bytes encode_superblock(const Superblock& superblock);

// Ignores any bytes that follow. Throws EMEDIUMTYPE if this is no superblock, kDamaged if it is a
// damaged one, and ENOTSUP if only a newer fosterfs can read it. Whoever is to write to the member
// must also call require_writable() with its features.
Superblock decode_superblock(ByteView bytes);

struct SuperblockCopies {
  Superblock newest;
  bool intact = false;   // both copies hold `newest`
  bool damaged = false;  // one holds no superblock at all, rather than an older one
};

// Succeeds if either copy is good. Errors are those of decode_superblock and of the device, and
// name the path.
SuperblockCopies read_superblock(Device& device);

// Writes one copy after the other, durably, so that a crash leaves at least one whole.
void write_superblock(Device& device, const Superblock& superblock);

}  // namespace fosterfs
