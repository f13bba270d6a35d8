#pragma once

#include <atomic>
#include <memory>

#include "fs/txn/format.h"
#include "src/base/error.h"

namespace fosterfs::txn {

// The failure of a transaction that another change has overtaken.
class Conflict : public Error {
 public:
  // The path starts at the volume's root, and is raw bytes.
  explicit Conflict(const std::string& path) : Error(EAGAIN, path) {}
  std::string path() const { return what(); }
};

// What a transaction has seen of the files that others can change, and so depends on:
//
//   a file          its change counter, which covers all of its records
//   a directory     its owner, mode, place and attributes, but not its times or counts
//   a name          the entry, or that there was none
//   a listing       the directory's change counter
//
// A change is read first, so this covers what the transaction writes. Thread-safe.
class ReadSet {
 public:
  // Each dependency takes one from `room`, which all open transactions share.
  explicit ReadSet(std::atomic<int64_t>& room);
  ~ReadSet();

  // These two throw EDQUOT if there is no room. `value` is what `store` holds.
  void note_get(KeyView key, const std::optional<Bytes>& value);
  void note_scan(Store& store, KeyView from);

  // Whether it has seen two versions of something, and so can never commit.
  bool doomed() const;
  // Whether a request has failed for lack of room.
  bool overflowed() const;
  // Ascending.
  std::vector<InodeId> inodes() const;
  // Throws Conflict unless all is as it was seen.
  void validate(Store& store) const;
  void clear();

 private:
  struct State;

  void note(KeyView key, uint64_t version);

  std::atomic<int64_t>& room_;
  const std::unique_ptr<State> state_;
};

}  // namespace fosterfs::txn
