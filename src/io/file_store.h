#pragma once

#include <memory>
#include <string>
#include <vector>

#include "src/base/bytes.h"

namespace fosterfs {

// A published file. Reads are thread-safe, need no alignment, and work after its removal.
class StoredFile {
 public:
  virtual ~StoredFile() = default;
  virtual uint64_t size() const = 0;
  // Fills all of `into`, or throws.
  virtual void read(uint64_t offset, MutableBytes into) const = 0;
};

// A file being written under a temporary name. It vanishes if it is destroyed unpublished.
class FileDraft {
 public:
  virtual ~FileDraft() = default;
  virtual void append(ByteView bytes) = 0;
  // Flushes the content, then gives it its name, atomically and durably. It replaces any file of
  // that name. After a failure the draft is useless, and the name may or may not exist.
  void publish(const std::string& name) {
    flush_content();
    set_name(name);
    flush_name();
  }

 private:
  virtual void flush_content() = 0;
  virtual void set_name(const std::string& name) = 0;
  virtual void flush_name() = 0;
};

// Keeps files from being removed for as long as it lives.
class FilePin {
 public:
  virtual ~FilePin() = default;
};

// What a store can say of a file without opening it.
struct FileStatus {
  std::string name;
  uint64_t size = 0;
  uint64_t stamp = 0;  // changes when the file is written or replaced, if the store can tell
};

// A flat set of immutable files: all that the archive needs of its storage. Thread-safe.
class FileStore {
 public:
  virtual ~FileStore() = default;

  virtual const std::string& path() const = 0;
  // The names of the published files, sorted.
  virtual std::vector<std::string> list() = 0;
  virtual std::unique_ptr<StoredFile> open(const std::string& name) = 0;
  virtual std::unique_ptr<FileDraft> create() = 0;

  // The files of list(), in the same order.
  virtual std::vector<FileStatus> examine() {
    std::vector<FileStatus> files;
    for (const std::string& name : list()) files.push_back({name, open(name)->size()});
    return files;
  }
  // The first bytes of a file, at most `limit`. They come from the disk, and not from a cache.
  virtual Bytes read_uncached(const std::string& name, size_t limit) {
    const auto file = open(name);
    Bytes bytes(std::min<uint64_t>(file->size(), limit));
    file->read(0, bytes);
    return bytes;
  }
  // How many more bytes there is room for.
  virtual uint64_t available() = 0;
  // From now on it keeps some of that room from other programs, if it can. Does no I/O.
  virtual void keep_reserve() {}
  // How much of the last available() is that reserve, which is for making room. Does no I/O.
  virtual uint64_t reserve() const { return 0; }
  // Holds against any process of this machine. Null if one of the files is being removed. It does
  // not say that they exist: a later list() does.
  virtual std::unique_ptr<FilePin> pin(const std::vector<std::string>& names) = 0;
  // Throws EBUSY if the file is pinned. A crash may bring the file back.
  virtual void remove(const std::string& name) = 0;
  // For the one writer, as it starts: deletes the drafts that a crash left behind, and makes every
  // name that list() shows durable.
  virtual void recover() = 0;
};

}  // namespace fosterfs
