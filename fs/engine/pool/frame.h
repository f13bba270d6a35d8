#pragma once

#include <atomic>
#include <mutex>
#include <utility>

#include "fs/engine/pool/latch.h"
#include "src/page/node.h"
#include "src/page/redo.h"

namespace fosterfs {

// The cache's room for one page.
struct Frame {
  enum class Content : uint8_t {
    kEmpty,
    kUnverified,  // prefetched by id, with no parent at hand to check it against
    kLoaded,
  };

  // Guards the page's bytes, `kind` and `lsn`. Held shared from parent to child, or exclusively as
  // MiniTransaction takes it, and never while waiting for the log to be written.
  Latch latch;
  uint8_t* memory = nullptr;
  PageKind kind = PageKind::kTree;
  Lsn lsn;

  std::atomic<uint64_t> page = 0;  // zero if the frame is unused, or its page was freed
  std::atomic<uint32_t> pins = 0;
  std::atomic<Content> content = Content::kEmpty;
  // Records since the last image, counting it. Zero after a load or a write-back, so that the next
  // record is an image (rule D6).
  std::atomic<uint8_t> chain_length = 0;
  std::atomic<bool> dirty = false;
  std::atomic<bool> referenced = false;  // since the clock hand last passed
  std::atomic<bool> was_read = false;    // and so is worth a prefetch after a restart

  MutableBytes bytes() const { return {memory, kPageSize}; }
  bool loaded() const { return content == Content::kLoaded; }
};

// Keeps a frame from being given to another page.
class Pin {
 public:
  Pin() = default;
  // Takes over a pin that was counted already.
  Pin(Frame& frame, PageId page) : frame_(&frame), page_(page) {}
  Pin(const Pin& other) : frame_(other.frame_), page_(other.page_) {
    if (frame_ != nullptr) ++frame_->pins;
  }
  Pin(Pin&& other) noexcept : frame_(std::exchange(other.frame_, nullptr)), page_(other.page_) {}
  Pin& operator=(Pin other) noexcept {
    std::swap(frame_, other.frame_);
    std::swap(page_, other.page_);
    return *this;
  }
  ~Pin() {
    if (frame_ != nullptr) --frame_->pins;
  }

  explicit operator bool() const { return frame_ != nullptr; }
  Frame& frame() const { return *frame_; }
  PageId page() const { return page_; }
  // False once the page is freed. If its id is reused, that is in another frame.
  bool alive() const { return frame_->page == page_.value(); }
  // Needs the latch.
  Node node() const { return Node(frame_->bytes()); }

 private:
  Frame* frame_ = nullptr;
  PageId page_;
};

}  // namespace fosterfs
