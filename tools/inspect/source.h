#pragma once

#include "fs/volume/volume.h"
#include "tools/members/archives.h"
#include "tools/members/offline_runtime.h"

namespace fosterfs {

// What the user has named. It has either a member or an archive.
struct Source {
  std::string member;
  std::string archive;
  std::string path_in_volume;  // if it was a path in a mount, like "/a/b"

  static Source find(const std::string& typed);
};

// A volume, opened to be read. One that is being written is seen through its archive, which is
// first brought up to date.
class VolumeView {
 public:
  VolumeView(const Source& source, const std::string& at, EventSink& events);

  Volume* operator->() { return &*volume_; }

 private:
  OfflineRuntime runtime_;
  std::optional<Volume> volume_;
};

}  // namespace fosterfs
