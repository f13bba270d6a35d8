#pragma once

#include <string>
#include <vector>

#include "src/io/device.h"
#include "src/member/superblock.h"

namespace fosterfs {

enum class VolumeState : uint8_t {
  kHealthy,
  kDegraded,   // a member is lost or failing, and all data is still served
  kRestoring,  // a new data device or archive is being filled
  kFailed,     // the log or both copies are lost, so changes are refused
};

struct MemberStatus {
  Member member;
  std::string problem;  // why it is not working, if it is not
  DeviceStats io;       // empty for the archive
};

// A snapshot of a volume. Counters run from the moment that it was opened.
struct VolumeStatus {
  VolumeState state = VolumeState::kHealthy;
  VolumeId volume;
  std::string label;
  std::vector<std::string> features;  // by name
  std::vector<MemberStatus> members;
  // The data device before the one that is being filled or awaited. While it is current, a planned
  // replace is under way, and it still takes every write. Once it has failed, it is only read for
  // pages that the archive lacks.
  std::optional<Member> former_data;
  // The member that lacks room, or some other resource, so that writes are refused for now. Its
  // problem says what it lacks. The state is then degraded.
  std::optional<Role> short_member;
  uint64_t total_bytes = 0;
  uint64_t used_bytes = 0;

  uint64_t pages_repaired = 0;  // found bad on a working device, and rebuilt
  uint64_t pages_rebuilt = 0;   // rebuilt because no device held them
  uint64_t pages_lost = 0;      // failed attempts to rebuild a page

  struct Restart {
    uint64_t pages_pending = 0;
    uint64_t pages_prefetched = 0;
  } restart;

  // Of the running restore, or else of the last one since the volume was opened.
  struct Restore {
    uint64_t done_bytes = 0;
    uint64_t total_bytes = 0;
    uint64_t segments_on_demand = 0;  // restored ahead of the sweep because a request touched them
    uint64_t segments_swept = 0;
    uint64_t pages_unverified = 0;  // that only a failed former device gave, and may be stale
  } restore;

  struct Archive {
    uint64_t runs = 0;
    uint64_t bytes = 0;
    uint64_t lag_bytes = 0;
    uint64_t merges = 0;
    uint64_t folds = 0;
    uint64_t retain_seconds = 0;
    uint64_t limit_bytes = 0;  // zero for none
    uint64_t full = 0;         // 1 or 0
    uint64_t paused = 0;       // likewise
    uint64_t as_of = 0;        // of a volume as it was, in seconds since 1970; otherwise zero
    uint64_t damaged = 0;      // 1 or 0
    // 1 while the history is shorter than the retention because room was lacking, and else 0.
    uint64_t history_short = 0;
    uint64_t history_seconds = 0;  // how far back it reaches, while it is short
    uint64_t history_cuts = 0;     // the folds that gave up history which had not expired
    uint64_t end_lsn = 0;          // all changes before it are archived
  } archive;

  struct Log {
    uint64_t size_bytes = 0;
    uint64_t used_bytes = 0;
    uint64_t writes = 0;
    uint64_t syncs = 0;         // waits for durability that found something not yet durable
    uint64_t shared_syncs = 0;  // those that another's write satisfied
    uint64_t checkpoints = 0;
    uint64_t device_bytes = 0;  // the ring, which size_bytes gives, and all that precedes it
  } log;

  struct Tree {
    uint64_t foster_children = 0;
    uint64_t adoptions = 0;
    uint64_t merges = 0;
  } tree;

  struct Cache {
    uint64_t size_bytes = 0;
    uint64_t dirty_bytes = 0;
    uint64_t misses = 0;
  } cache;

  // Of the running walk that fills or mends the archive, or else of the last.
  struct Seed {
    uint64_t done_bytes = 0;
    uint64_t total_bytes = 0;
  } seed;
};

}  // namespace fosterfs
