#pragma once

#include "src/page/redo.h"

namespace fosterfs::archive {

// What a walk over the pages of a volume in use gives them to.
class ImageTaker {
 public:
  virtual ~ImageTaker() = default;

  // Is told of a version that was current at some moment of the walk. Returns whether add() should
  // follow, if the page can be had.
  virtual bool offer(const PageVersion& version) = 0;
  virtual void add(const PageVersion& version, ByteView page) = 0;
};

}  // namespace fosterfs::archive
