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
};

enum class FoldEffort : uint8_t {
  kWhenItPays,
  kExpired,     // fold whatever is older than the retention
  kEverything,  // give up all history but the marks, if that may free space
};

}  // namespace fosterfs::archive
