// What a store asks before it changes anything.
#pragma once

#include "fs/engine/store/batch.h"
#include "src/base/function_ref.h"

namespace fosterfs {

// The later a purpose stands here, the longer it goes on when room is lacking.
enum class Purpose : uint8_t {
  kGrow,
  kOverwrite,     // of pages that are in use, which adds only history
  kFillReserved,  // the first write to pages that fallocate has promised room for
  kDelete,
};

struct Demand {
  Purpose purpose = Purpose::kGrow;
  uint64_t touched_pages = 0;
  uint64_t new_pages = 0;
  uint64_t reserved_pages = 0;  // those of the new ones that stay unwritten
};

// Thread-safe. Callers hold no latch.
class Gate {
 public:
  virtual ~Gate() = default;

  // As in Store.
  virtual void admit(Urgency urgency) = 0;
  virtual bool must_wait(Urgency urgency) const = 0;
  // Runs `change` if there is room for it, and again whenever it throws wal::LogFull. Or else
  // throws the refusal.
  virtual void pass(const Demand& demand, FunctionRef<void()> change) = 0;
  // The same for a change that only prepares another, and so needs nothing but room in the log.
  virtual void pass(FunctionRef<void()> change) = 0;
  // As in SpaceUsage.
  virtual uint64_t reservable_pages() const = 0;
};

}  // namespace fosterfs
