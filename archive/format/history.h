// The terms in which the archive's past is described and bounded.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "src/base/ids.h"
#include "src/io/clock.h"

namespace fosterfs::archive {

inline constexpr size_t kMaxMarkSize = 255;
inline constexpr size_t kMaxMarks = 4096;

// A moment to which the volume can be taken back: it holds the records before `lsn`.
struct Point {
  Lsn lsn;
  WallTime time;
  std::string mark;  // empty unless it has a name

  bool operator==(const Point&) const = default;
};

// The points that can be reached by their time. Both are none in an archive without records.
struct TimeSpan {
  std::optional<Point> oldest;
  std::optional<Point> newest;
};

// How much history to keep.
struct Retention {
  Duration retain{};
  uint64_t limit = 0;  // in bytes; zero for none
  WallTime now;
  uint64_t expected = 0;  // bytes that are on their way, and need room too
};

// How much of its room an archive has taken, as last measured.
struct Fullness {
  uint64_t bytes = 0;
  uint64_t soft_limit = ~uint64_t{0};  // history gives way before it grows beyond this
  uint64_t capacity = ~uint64_t{0};    // it is full at this size, which is no lower
};

// A fold that gave up history before its time, for lack of room.
struct HistoryCut {
  WallTime oldest;  // the earliest moment that it left
  uint64_t freed_bytes = 0;
};

enum class FoldEffort : uint8_t {
  kWhenItPays,
  kExpired,     // fold whatever is older than the retention
  kForRoom,     // give up the oldest history, as far as the soft limit asks for
  kEverything,  // give up all history but the marks, if that may free space
};

}  // namespace fosterfs::archive
