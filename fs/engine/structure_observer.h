#pragma once

#include <string>

#include "src/base/error.h"
#include "src/base/ids.h"

namespace fosterfs {

// Receives the findings of Volume::check_structure.
class StructureObserver {
 public:
  virtual ~StructureObserver() = default;
  virtual void problem(const std::string& description) = 0;
  // A node, or the free-space map, cannot be read. It may end the check by throwing.
  virtual void unreadable(const Error& error) { problem(error.what()); }
  // A page that a tree node or a superblock occupies.
  virtual void page_in_use(PageId page) = 0;
  // Pages that the free-space map holds to be allocated. These calls come last, in ascending order.
  virtual void pages_allocated(PageRange range) = 0;
};

}  // namespace fosterfs
