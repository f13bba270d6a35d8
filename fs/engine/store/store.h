#pragma once

#include "fs/engine/store/batch.h"
#include "src/base/function_ref.h"

namespace fosterfs {

struct SpaceUsage {
  uint64_t total_pages = 0;
  uint64_t free_pages = 0;
  uint64_t available_pages = 0;  // the free pages that ordinary requests may use
  uint64_t inodes = 0;
  // How many more may be reserved by fallocate. The archive, and the host of a sparse image, must
  // have room for them once they are written.
  uint64_t reservable_pages = ~uint64_t{0};
  uint64_t reserved_pages = 0;  // allocated and unwritten
};

// What files are built on: an ordered map and the data pages that its values point to, changed in
// atomic batches. After a crash it holds a prefix of the batches, in the order of their commits.
//
// It is thread-safe, and each key is read atomically. Isolation is the caller's job: it holds its
// own locks from its first read until commit returns, and never reads a page while changing or
// freeing it.
//
// A page that cannot be read or rebuilt throws EIO.
class Store {
 public:
  using Visitor = FunctionRef<bool(KeyView key, ByteView value)>;

  virtual ~Store() = default;

  virtual std::optional<Bytes> get(KeyView key) = 0;

  // Visits the keys in [from, to) in order, until the visitor returns false. An empty `to` means no
  // limit. No latch is held during a visit, so the visitor may use the store.
  virtual void scan(KeyView from, KeyView to, Visitor visit) = 0;

  // Fills one page of `into` for each ref, verified. `into` is aligned to kPageSize.
  virtual void read_pages(std::span<const DataRef> refs, MutableBytes into) = 0;

  // The admission step. A request that changes something calls it before it takes any lock, and a
  // long one again between its batches. It waits, or works, until the log, the cache and the
  // archive have room for a batch. It refuses nothing for lack of space: commit() does that.
  virtual void admit(Urgency urgency) = 0;
  // Whether admit() has anything to wait for or to do. It is cheap, and never waits.
  virtual bool must_wait(Urgency urgency) const = 0;

  // Sets `count` pages aside, starting at `near` if that page is free. Throws ENOSPC.
  virtual PageClaim claim_pages(size_t count, PageId near) = 0;

  // Logs and applies the batch, without waiting for the log to be written. If it throws, nothing
  // has changed: ENOSPC if a node must split and there is no room, EROFS if the store is read-only.
  virtual void commit(Batch batch) = 0;

  // Returns when every batch committed so far is durable.
  virtual void make_durable() = 0;

  // Above the LSN of every page written so far, and at most that of every page written later.
  virtual Lsn end_lsn() const = 0;

  virtual SpaceUsage usage() const = 0;
  virtual bool read_only() const = 0;
};

}  // namespace fosterfs
