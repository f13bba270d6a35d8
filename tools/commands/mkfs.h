#pragma once

#include <optional>
#include <string>
#include <vector>

#include "fs/offline/format.h"
#include "src/io/runtime.h"

namespace fosterfs {

struct MkfsArguments {
  std::string data;
  std::vector<std::string> logs;  // empty for the default
  std::string archive;            // likewise
  std::string label;
  std::optional<uint64_t> size;
  std::optional<uint64_t> log_size;
  std::optional<std::chrono::seconds> retain;
  std::optional<uint64_t> archive_limit;
  bool force = false;
  bool quiet = false;
  bool json = false;
};

// What a new volume is filled with.
class VolumeContent {
 public:
  virtual ~VolumeContent() = default;

  // Throws if the path must not become a member.
  virtual void check_member(const std::string& path) const = 0;
  // For what the user leaves open. The size is that of a new image.
  virtual FormatOptions defaults() const = 0;
  virtual uint64_t least_bytes() const = 0;
  virtual void write(const Members& members, const FormatOptions& options) = 0;
};

// Makes a volume with an empty root directory, and prints what it made. Every check comes before
// the first change, and a failure removes what was created.
void make_volume(const MkfsArguments& arguments, EventSink& events);
// The same, with other content.
void make_volume(const MkfsArguments& arguments, VolumeContent& content, EventSink& events);

}  // namespace fosterfs
