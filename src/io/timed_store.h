#pragma once

#include "src/io/clock.h"
#include "src/io/file_store.h"

namespace fosterfs {

// A file that can tell which reads need no I/O.
class CachedFile : public StoredFile {
 public:
  // Returns false, without waiting, unless it has filled all of `into`.
  virtual bool read_cached(uint64_t offset, MutableBytes into) const = 0;
};

// The same store, except that a call which takes longer than `timeout` throws ETIMEDOUT. It may yet
// take effect, so until it has ended all others throw that at once. Then the store works again.
std::shared_ptr<FileStore> with_timeout(const std::shared_ptr<FileStore>& store, Duration timeout);

}  // namespace fosterfs
